// Package acmecert gets one certificate for the whole cluster from an ACME
// authority (RFC 8555), on acmez, and renews it.
//
// Nodes that want the same names from the same authority are a group. Each
// publishes a card that says when its certificate falls due. A node that sees a
// later one copies it, with its key. If nobody has one that is good for a while,
// the group's leader orders one, and has every node answer the challenges.
package acmecert

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mholt/acmez/v3"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// Config is what a Manager works with.
type Config struct {
	// Names have been through Names.
	Names            []string
	Directory, Email string
	HTTP             *http.Client
	// File keeps the certificate, its key and the account's key.
	File string
	// Network is nil for a node that trusts no peer. It then shares no key, and
	// answers no challenge but its own.
	Network link.Network
	// DeriveKey is the overlay's. It ties the key to the cluster's secret: when
	// that changes, a node that was shut out must not hold the key in use.
	DeriveKey func(label string) []byte
	Log       *slog.Logger
}

// Manager keeps one node supplied with a certificate.
type Manager struct {
	cfg        Config
	held       atomic.Pointer[bundle] // never nil
	challenges challenges

	mu      sync.Mutex
	card    card
	failure string
}

// New loads the certificate of the last run. Nothing is sent before Sync or Run.
func New(cfg Config) (*Manager, error) {
	m := &Manager{cfg: cfg}
	b, err := load(cfg.File, cfg.Log)
	if err != nil {
		return nil, err
	}
	m.held.Store(b)
	if cfg.Network != nil {
		link.Serve(cfg.Network, copyService, m.serveCopy)
		m.challenges.everywhere = link.NewGatherer(cfg.Network, challengeService, m.challenges.add)
	}
	return m, nil
}

// group names the nodes that can use one certificate.
func (m *Manager) group() string {
	wanted := m.cfg.Directory + " " + strings.Join(m.cfg.Names, " ")
	if m.cfg.Network == nil {
		return fmt.Sprintf("%.16x", sha256.Sum256([]byte(wanted)))
	}
	return fmt.Sprintf("%.16x", m.cfg.DeriveKey("acme group "+wanted))
}

// Certificate answers a handshake: an authority's with its challenge, and any
// other with the certificate. If that doesn't fit the client, or is yet to come,
// the fallback is used, which may be nil.
func (m *Manager) Certificate(hello *tls.ClientHelloInfo, fallback *tls.Certificate) (*tls.Certificate, error) {
	if slices.Equal(hello.SupportedProtos, []string{acmez.ACMETLS1Protocol}) {
		return m.challenges.certificate(hello.ServerName)
	}
	cert := m.held.Load().cert
	switch {
	case fallback != nil && (cert == nil || hello.ServerName == "" || hello.SupportsCertificate(cert) != nil || time.Now().After(cert.Leaf.NotAfter)):
		return fallback, nil
	case cert == nil:
		return nil, fmt.Errorf("there is no certificate from %s yet", m.cfg.Directory)
	}
	return cert, nil
}

// Run copies, orders and renews until ctx ends.
func (m *Manager) Run(ctx context.Context) {
	var turn turn
	for tick := time.Tick(tickEvery); ; {
		m.Sync(ctx)
		if due := m.held.Load().due(m.group(), time.Now()); turn.next(due, m.cards(), time.Now()) {
			m.attempt(ctx)
		} else {
			m.publish(func(c *card) {
				if c.Due, c.Ordering = due, turn.claimed(); !due {
					c.Failures, m.failure = 0, ""
				}
			})
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
	}
}

func (m *Manager) attempt(ctx context.Context) {
	m.cfg.Log.Info("ordering a certificate", "names", m.cfg.Names, "authority", m.cfg.Directory)
	err := m.order(ctx)
	if err != nil && ctx.Err() == nil {
		m.cfg.Log.Warn("got no certificate; this will be tried again", "error", err)
	}
	m.publish(func(c *card) {
		if c.Ordering, m.failure = false, ""; err != nil {
			c.Failures, m.failure = c.Failures+1, err.Error()
		}
	})
}

// keep puts a bundle to use, even if it can't be saved.
func (m *Manager) keep(b *bundle) {
	m.held.Store(b)
	if err := b.save(m.cfg.File); err != nil {
		m.cfg.Log.Error("the certificate is in use, but won't be there after a restart", "error", err)
	}
}

// Status describes a node's certificate.
type Status struct {
	Names []string `json:"names"`
	// Shared says that peers with the same settings hold the key too.
	Shared  bool      `json:"shared"`
	Expires time.Time `json:"expires,omitzero"`
	Renews  time.Time `json:"renews,omitzero"`
	// Failure is why this node's last order failed, if the certificate is still due.
	Failure string `json:"failure,omitempty"`
}

// Status reports on the Manager.
func (m *Manager) Status() Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := Status{Names: m.cfg.Names, Shared: m.cfg.Network != nil, Failure: m.failure}
	if b := m.held.Load(); b.cert != nil {
		s.Expires, s.Renews = b.cert.Leaf.NotAfter, b.renewAt()
	}
	return s
}

// Describe puts the status in words.
func (s Status) Describe() (summary string, warnings []string) {
	if s.Failure != "" {
		warnings = []string{"the last order for a certificate failed: " + s.Failure}
	}
	if s.Expires.IsZero() {
		return "No certificate yet for " + strings.Join(s.Names, ", ") + ".", warnings
	}
	if time.Now().After(s.Expires) {
		warnings = append(warnings, "the certificate has expired: look for the failed order in the other nodes' status")
	}
	const minute = "2006-01-02 15:04 MST"
	return fmt.Sprintf("The certificate lasts until %s, and is renewed from %s.", s.Expires.Format(minute), s.Renews.Format(minute)), warnings
}
