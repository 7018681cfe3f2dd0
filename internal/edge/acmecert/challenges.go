package acmecert

import (
	"context"
	"crypto/tls"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mholt/acmez/v3"
	"github.com/mholt/acmez/v3/acme"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	challengeService = "acme-challenge/1"
	// maxChallenges is a few orders of the hundred names that authorities allow.
	maxChallenges = 512
)

// challenge is what a node needs to answer the authority. None of it is secret.
type challenge struct {
	Kind          string `cbor:"1,keyasint"`
	Name          string `cbor:"2,keyasint"`
	Token         string `cbor:"3,keyasint"`
	Authorization string `cbor:"4,keyasint"`
	// Over withdraws the challenge.
	Over bool `cbor:"5,keyasint,omitempty"`

	added time.Time
}

func (c challenge) acme() acme.Challenge {
	return acme.Challenge{Type: c.Kind, Token: c.Token, KeyAuthorization: c.Authorization, Identifier: acme.Identifier{Type: "dns", Value: c.Name}}
}

// challenges are those in progress in the cluster. The authority may call on any
// node that the name leads to, so each is told before the authority is.
type challenges struct {
	everywhere *link.Gatherer[challenge, bool] // nil if peers aren't trusted

	mu   sync.Mutex
	open []challenge // the newest first
}

// Present implements acmez.Solver.
func (cs *challenges) Present(ctx context.Context, c acme.Challenge) error {
	cs.tell(ctx, c, false)
	return nil
}

// CleanUp implements acmez.Solver.
func (cs *challenges) CleanUp(ctx context.Context, c acme.Challenge) error {
	cs.tell(ctx, c, true)
	return nil
}

func (cs *challenges) tell(ctx context.Context, given acme.Challenge, over bool) {
	c := challenge{Kind: given.Type, Name: given.Identifier.Value, Token: given.Token, Authorization: given.KeyAuthorization, Over: over}
	if cs.everywhere == nil {
		cs.add(ctx, c)
		return
	}
	cs.everywhere.Ask(ctx, peerWait, c)
}

func (cs *challenges) add(_ context.Context, c challenge) bool {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.open = slices.DeleteFunc(cs.open, func(old challenge) bool { return old.Token == c.Token && old.Kind == c.Kind })
	if c.added = time.Now(); !c.Over {
		cs.open = slices.Insert(cs.open[:min(len(cs.open), maxChallenges-1)], 0, c)
	}
	return true
}

// find leaves out the challenges of a node that died before it could withdraw them.
func (cs *challenges) find(kind, name string) (found []acme.Challenge) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for _, c := range cs.open {
		if c.Kind == kind && strings.EqualFold(c.Name, strings.TrimSuffix(name, ".")) && time.Since(c.added) < orderTimeout {
			found = append(found, c.acme())
		}
	}
	return found
}

// certificate answers tls-alpn-01 (RFC 8737).
func (cs *challenges) certificate(name string) (*tls.Certificate, error) {
	if found := cs.find(acme.ChallengeTypeTLSALPN01, name); len(found) > 0 {
		return acmez.TLSALPN01ChallengeCert(found[0])
	}
	return nil, errors.New("no challenge is in progress for that name")
}

// HTTPAnswer answers http-01 (RFC 8555, 8.3). It is empty for any other request,
// so an origin behind a mirror can still answer its own challenges.
func (m *Manager) HTTPAnswer(host, path string) string {
	if !strings.HasPrefix(path, "/.well-known/acme-challenge/") {
		return ""
	}
	host, _ = hostmatch.Split(host)
	for _, c := range m.challenges.find(acme.ChallengeTypeHTTP01, host) {
		if c.HTTP01ResourcePath() == path {
			return c.KeyAuthorization
		}
	}
	return ""
}

// DNSAnswers answers dns-01 (RFC 8555, 8.4) with the TXT records of a name in lower case.
func (m *Manager) DNSAnswers(name string) (texts []string) {
	if host, ok := strings.CutPrefix(name, "_acme-challenge."); ok {
		for _, c := range m.challenges.find(acme.ChallengeTypeDNS01, host) {
			texts = append(texts, c.DNS01KeyAuthorization())
		}
	}
	return texts
}
