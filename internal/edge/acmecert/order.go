package acmecert

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/mholt/acmez/v3"
	"github.com/mholt/acmez/v3/acme"
)

const orderTimeout = 5 * time.Minute

func newKey() (*ecdsa.PrivateKey, []byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return key, der, err
}

// order gets a certificate, with a new key.
func (m *Manager) order(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, orderTimeout)
	defer cancel()
	group := m.group()
	client := acmez.Client{Client: &acme.Client{
		Directory: m.cfg.Directory, HTTPClient: m.cfg.HTTP, UserAgent: "cobweb", Logger: slog.New(slog.DiscardHandler),
	}}
	account, err := m.account(ctx, client.Client, group)
	if err != nil {
		return err
	}
	key, der, err := newKey()
	if err != nil {
		return err
	}
	chain, err := m.obtain(ctx, &client, account, key)
	if err != nil {
		return err
	}
	b := *m.held.Load()
	b.Group, b.Chain, b.Key = group, string(chain), string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
	if err := b.parse(); err != nil {
		return fmt.Errorf("the authority's certificate is unusable: %w", err)
	}
	m.keep(&b)
	m.cfg.Log.Info("got a certificate", "expires", b.cert.Leaf.NotAfter)
	if b.due(group, time.Now()) { // Without the pause that a failure brings, orders would never end.
		return errors.New("the new certificate is due for renewal already; check this machine's clock")
	}
	return nil
}

// account finds the group's account, or opens one. Its key is saved first, so
// that failed orders don't each leave an account behind.
func (m *Manager) account(ctx context.Context, client *acme.Client, group string) (account acme.Account, err error) {
	b := *m.held.Load()
	saved, _ := x509.ParsePKCS8PrivateKey(b.Account)
	key, ok := saved.(*ecdsa.PrivateKey)
	if !ok || b.AccountGroup != group {
		if key, b.Account, err = newKey(); err != nil {
			return account, err
		}
		b.AccountGroup = group
		m.keep(&b)
	}
	account = acme.Account{TermsOfServiceAgreed: true, PrivateKey: key}
	if m.cfg.Email != "" {
		account.Contact = []string{"mailto:" + m.cfg.Email}
	}
	if account, err = client.NewAccount(ctx, account); err != nil { // RFC 8555, 7.3.1: a known key gets its account.
		return account, fmt.Errorf("no account at %s: %w", m.cfg.Directory, err)
	}
	return account, nil
}

// obtain tries the TLS port first, which must be open for a certificate to be of
// any use. Given both kinds of challenge at once, acmez would pick at random.
func (m *Manager) obtain(ctx context.Context, client *acmez.Client, account acme.Account, key crypto.Signer) (chain []byte, err error) {
	for _, kind := range []string{acme.ChallengeTypeTLSALPN01, acme.ChallengeTypeHTTP01} {
		client.ChallengeSolvers = map[string]acmez.Solver{kind: &m.challenges}
		if slices.ContainsFunc(m.cfg.Names, IsWildcard) {
			client.ChallengeSolvers[acme.ChallengeTypeDNS01] = &m.challenges
		}
		chains, failure := client.ObtainCertificateForSANs(ctx, account, key, m.cfg.Names)
		if failure == nil && len(chains) > 0 {
			return chains[0].ChainPEM, nil
		} else if failure == nil {
			return nil, errors.New("the authority sent no certificate")
		}
		problem, _ := errors.AsType[acme.Problem](failure)
		authorization, unproved := problem.Resource.(acme.Authorization)
		switch {
		case unproved && authorization.Wildcard:
			return nil, fmt.Errorf("%s: %s; delegate the name to the nodes' --dns-listen", authorization.IdentifierValue(), problem.Detail)
		case unproved:
			err = fmt.Errorf("%s: %s; the name must lead to the nodes, with --tls-listen at port 443 or --listen at port 80", authorization.IdentifierValue(), problem.Detail)
		case problem.Type != "" || ctx.Err() != nil:
			return nil, failure
		case err == nil: // The authority may not offer this kind.
			err = failure
		}
	}
	return nil, err
}
