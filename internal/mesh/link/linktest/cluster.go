// Package linktest is an in-memory twin of the overlay, for tests of the parts
// that talk to peers. It uses no sockets, so it also works under synctest.
package linktest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// ErrUnreachable reports an exchange with a node that is dead or unknown.
var ErrUnreachable = errors.New("peer is unreachable")

// Cluster is a set of nodes that all see each other. Every change reaches every
// view before the call that made it returns.
type Cluster struct {
	// Nodes holds the nodes in the order they were added, dead ones included.
	Nodes []*Node

	ctx      context.Context
	handlers sync.WaitGroup
	mu       sync.Mutex
}

// Node is one member of a Cluster, and a link.Network.
type Node struct {
	// ID is also the node's name: n0, n1 and so on.
	ID string

	cluster *Cluster
	view    atomic.Pointer[ring.View]

	// The rest is guarded by the cluster's lock.
	member   ring.Member
	dead     bool
	services map[string]link.Handler
	open     map[*exchange]bool
}

var _ link.Network = (*Node)(nil)

// New returns a cluster of evenly spread nodes, which stops with the test.
func New(t testing.TB, nodes int) *Cluster {
	c := &Cluster{ctx: t.Context()}
	for range nodes {
		c.Add()
	}
	t.Cleanup(func() {
		for _, n := range c.Nodes {
			n.Kill()
		}
		c.handlers.Wait()
	})
	return c
}

// Add joins a node at a position that splits one of the largest partitions.
func (c *Cluster) Add() *Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	id := fmt.Sprintf("n%d", len(c.Nodes))
	n := &Node{
		ID:       id,
		cluster:  c,
		member:   ring.Member{ID: id, Name: id, Position: ring.Point(bits.Reverse64(uint64(len(c.Nodes))))},
		services: map[string]link.Handler{},
		open:     map[*exchange]bool{},
	}
	c.Nodes = append(c.Nodes, n)
	c.refresh()
	return n
}

// Home returns the live node closest to p.
func (c *Cluster) Home(p ring.Point) *Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	var home *Node
	for _, n := range c.Nodes {
		if !n.dead && (home == nil || p.Distance(n.member.Position) < p.Distance(home.member.Position)) {
			home = n
		}
	}
	return home
}

func (c *Cluster) refresh() {
	for _, n := range c.Nodes {
		v := &ring.View{Self: n.member}
		v.Self.RTT = 0
		for _, m := range c.Nodes {
			if m != n && !n.dead && !m.dead {
				v.Peers = append(v.Peers, m.member)
			}
		}
		n.view.Store(v)
	}
}

func (n *Node) change(f func()) {
	n.cluster.mu.Lock()
	defer n.cluster.mu.Unlock()
	f()
	n.cluster.refresh()
}

// Edit changes how the node appears in views: its position, load or round trip.
func (n *Node) Edit(f func(*ring.Member)) { n.change(func() { f(&n.member) }) }

// Kill takes the node out of every view and breaks its exchanges.
func (n *Node) Kill() {
	n.change(func() {
		n.dead = true
		for e := range n.open {
			e.fail(ErrUnreachable)
		}
	})
}

// Revive undoes Kill.
func (n *Node) Revive() { n.change(func() { n.dead = false }) }

// View implements link.Network.
func (n *Node) View() *ring.View { return n.view.Load() }

// Handle implements link.Network.
func (n *Node) Handle(service string, h link.Handler) { n.change(func() { n.services[service] = h }) }

// Publish implements link.Network.
func (n *Node) Publish(topic string, card []byte) {
	n.Edit(func(m *ring.Member) {
		cards := map[string][]byte{}
		maps.Copy(cards, m.Cards)
		cards[topic] = slices.Clone(card)
		m.Cards = cards
	})
}

// Open implements link.Network.
func (n *Node) Open(ctx context.Context, peer, service string) (link.Stream, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	c := n.cluster
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.IndexFunc(c.Nodes, func(m *Node) bool { return m.ID == peer })
	if i < 0 || n.dead || c.Nodes[i].dead || c.Nodes[i] == n {
		return nil, ErrUnreachable
	}
	other := c.Nodes[i]
	handler := other.services[service]
	if handler == nil {
		return nil, fmt.Errorf("%s has no service %q", peer, service)
	}
	e := newExchange()
	n.open[e], other.open[e] = true, true
	c.handlers.Go(func() {
		e.serve(c.ctx, n.ID, handler)
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(n.open, e)
		delete(other.open, e)
	})
	return &e.opener, nil
}
