package node

import (
	"context"
	"errors"
	"fmt"
	"net/mail"
	"net/url"
	"path/filepath"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/edge/acmecert"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

const acmeFile = "acme.json"

func checkACME(c Config) error {
	if len(c.ACME) == 0 {
		return nil
	}
	names, err := acmecert.Names(c.ACME)
	if err != nil {
		return inFlag("--acme", err)
	}
	if c.TLSListen == "" {
		return errors.New("--acme has no port to serve its certificate on: add --tls-listen :443")
	}
	if u, err := url.Parse(c.ACMEDirectory); err != nil || u.Scheme != "https" || u.Hostname() == "" {
		return fmt.Errorf("--acme-directory %q is not an https URL", c.ACMEDirectory)
	}
	if address, err := mail.ParseAddress(c.ACMEEmail); c.ACMEEmail != "" && (err != nil || address.Address != c.ACMEEmail) {
		return fmt.Errorf("--acme-email %q is not an address: write it like ops@example.org", c.ACMEEmail)
	}
	domain := "." + strings.ToLower(strings.Trim(c.GatewayDomain, "."))
	for _, name := range names {
		if acmecert.IsWildcard(name) && !strings.HasSuffix(name, domain) {
			return fmt.Errorf("--acme %s: a wildcard is proved through the nodes' --dns-listen, so it must lie within --gateway-domain", name)
		}
	}
	return nil
}

// startACME gives the node its peers' certificate, if they have one, before it
// takes clients.
func (n *Node) startACME(ctx context.Context) error {
	if len(n.cfg.ACME) == 0 {
		return nil
	}
	// The authority is reached as a mirror's origin is: it may be private, as it was named.
	way, _ := originConfig(n.cfg) // These three are checked.
	directory, _ := url.Parse(n.cfg.ACMEDirectory)
	names, _ := acmecert.Names(n.cfg.ACME)
	way.Mirrors = []*url.URL{{Scheme: directory.Scheme, Host: directory.Host}}
	client, err := origin.New(way)
	if err != nil {
		return err
	}
	n.onStop(client.Close)
	cfg := acmecert.Config{
		Names: names, Directory: n.cfg.ACMEDirectory, Email: n.cfg.ACMEEmail, HTTP: client.HTTPClient(),
		File: filepath.Join(n.cfg.DataDir, acmeFile), DeriveKey: n.overlay.DeriveKey, Log: n.log,
	}
	if n.cfg.CertifyKey == "" { // Else the members don't all trust each other.
		cfg.Network = n.network
	}
	if n.acme, err = acmecert.New(cfg); err != nil {
		return err
	}
	n.acme.Sync(ctx)
	n.admin.Status("acme", func() any {
		s := n.acme.Status()
		summary, warnings := s.Describe()
		return struct {
			admin.Note
			acmecert.Status
		}{admin.Note{Summary: summary, Warnings: warnings}, s}
	})
	n.admin.Gauge("acme_certificate_expiry_timestamp_seconds", "When the certificate from --acme expires, or 0 before there is one.",
		func() float64 { return float64(max(n.acme.Status().Expires.Unix(), 0)) })
	n.admin.Gauge("acme_certificate_renewal_timestamp_seconds", "When that certificate is due for renewal, or 0 before there is one.",
		func() float64 { return float64(max(n.acme.Status().Renews.Unix(), 0)) })
	return nil
}

// runACME starts ordering, once the ports can answer challenges.
func (n *Node) runACME(context.Context) error {
	if n.acme != nil {
		n.spawn(n.acme.Run)
	}
	return nil
}
