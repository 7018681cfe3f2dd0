package acmecert

import (
	"context"
	"crypto/hmac"
	"errors"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	topic       = "acme/1"
	copyService = "acme-copy/1"
	peerWait    = 5 * time.Second
)

// card is what a node tells its peers.
type card struct {
	Group  string `cbor:"1,keyasint"`
	Renews int64  `cbor:"2,keyasint,omitempty"` // as bundle.renews
	// Ordering claims the next order, and stays set while that runs.
	Ordering bool `cbor:"3,keyasint,omitempty"`
	// Failures counts the node's failed orders since the certificate fell due.
	Failures int `cbor:"4,keyasint,omitempty"`
	// Due is by the node's own clock. Nobody waits for a node whose clock is behind.
	Due bool `cbor:"5,keyasint,omitempty"`

	id       string
	distance uint64 // from the group's point on the ring
}

func (m *Manager) publish(change func(*card)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.card)
	m.card.Group = m.group()
	m.card.Renews = m.held.Load().renews(m.card.Group)
	if data, err := link.Marshal(m.card); err == nil && m.cfg.Network != nil {
		m.cfg.Network.Publish(topic, data)
	}
}

// cards returns this node's card, and then those of the live peers in its group.
func (m *Manager) cards() []card {
	m.mu.Lock()
	cards := []card{m.card}
	m.mu.Unlock()
	if m.cfg.Network == nil {
		return cards
	}
	view, group := m.cfg.Network.View(), m.group()
	point := ring.PointOf(group)
	cards[0].distance = view.Self.Position.Distance(point)
	for _, peer := range view.Peers {
		c := card{id: peer.ID, distance: peer.Position.Distance(point)}
		if link.Unmarshal(peer.Cards[topic], &c) == nil && c.Group == group {
			cards = append(cards, c)
		}
	}
	return cards
}

// Sync copies the certificate of any peer that has a later one.
func (m *Manager) Sync(ctx context.Context) {
	group := m.group()
	for _, c := range m.cards()[1:] {
		if c.Renews <= m.held.Load().renews(group) {
			continue
		}
		ctx, cancel := context.WithTimeout(ctx, peerWait)
		b, err := link.Call[bundle](ctx, m.cfg.Network, c.id, copyService, m.proof(m.cfg.Network.View().Self.ID))
		cancel()
		if err == nil {
			err = b.parse()
		}
		if err != nil {
			m.cfg.Log.Debug("can't copy a peer's certificate", "error", err)
		} else if b.renews(group) > m.held.Load().renews(group) {
			m.keep(&b)
			m.cfg.Log.Info("copied the certificate from a peer", "expires", b.cert.Leaf.NotAfter)
		}
	}
}

// proof shows that a node has the cluster's present secret. Being connected does
// not: while the secret changes, so are nodes that have only the former one.
func (m *Manager) proof(id string) []byte { return m.cfg.DeriveKey("acme copy " + id) }

func (m *Manager) serveCopy(_ context.Context, from string, proof []byte) (*bundle, error) {
	if !hmac.Equal(proof, m.proof(from)) {
		return nil, errors.New("the certificate is for nodes with the present secret")
	}
	return m.held.Load(), nil
}
