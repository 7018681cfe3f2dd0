// Package chain spreads a slice that many nodes want at once. Its holder refers each to the
// one before, which passes it on as it arrives. So no node sends it twice, and all have it
// at the speed of one link.
//
// Nodes join a chain as they ask. But while a file comes from its origin, every link is busy
// all the time. If each slice took its own way, the last to get one would be among the first
// to be sent the next, and all would wait for it. So those who wait for a slice that has yet to
// come are lined up in one order, whatever the slice, and its holder takes its place among them.
//
// A chain is as slow as its slowest link, so stragglers go last and nobody follows them.
package chain

import (
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
)

const (
	// Crowd is the fewest nodes that are worth lining up.
	Crowd = 3
	// A chain can be joined after the last node did for as long as a reader's slices take to
	// arrive, within these bounds.
	minLinger, maxLinger = 2 * time.Second, time.Minute
	// maxAhead is how many of the nodes ahead of it an asker is told of.
	maxAhead = 3
)

// Links is what a node knows of the speed of links.
type Links interface {
	// Stragglers are the nodes that are much slower than the rest.
	Stragglers() []string
	// SliceTime is how long a slice takes to reach this node, or zero.
	SliceTime() time.Duration
}

// Table has the chains of the slices that a node holds.
type Table struct {
	self  string
	links Links

	mu      sync.Mutex
	chains  *simplelru.LRU[id, *chain]
	waiting map[string][]string
}

// A chain stays within a zone.
type id struct{ slice, zone string }

// A node in a chain gets the slice only from those ahead of it, so waits can't form a circle.
type chain struct {
	nodes  []string
	joined time.Time
	// leave is set while the holder gets the slice from a node that waits for it too.
	leave func()
}

// New returns an empty Table for the node with the given ID.
func New(self string, links Links) *Table {
	chains, _ := simplelru.NewLRU[id, *chain](1024, nil) // Only a size below one fails.
	return &Table{self: self, links: links, chains: chains, waiting: map[string][]string{}}
}

// ahead returns the nodes to get the slice from at a place, nearest first.
func (c *chain) ahead(place int, stragglers []string) (nodes []string) {
	for i := place - 1; i >= 0 && len(nodes) < maxAhead; i-- {
		if i == 0 || !slices.Contains(stragglers, c.nodes[i]) {
			nodes = append(nodes, c.nodes[i])
		}
	}
	return nodes
}

// Join returns the nodes ahead of a peer, nearest first. There is at least one, which may be
// this node. A newcomer becomes the end of the chain, if it can pass a slice on.
func (t *Table) Join(slice, zone, peer string, passesOn bool, now time.Time) (ahead []string) {
	stragglers, linger := t.links.Stragglers(), min(max(minLinger, slicing.MaxReadAhead*t.links.SliceTime()), maxLinger)
	t.mu.Lock()
	defer t.mu.Unlock()
	c, ok := t.chains.Get(id{slice, zone})
	if !ok || c.leave == nil && now.Sub(c.joined) >= linger {
		c = &chain{nodes: []string{t.self}}
		t.chains.Add(id{slice, zone}, c)
	}
	place := slices.Index(c.nodes, peer)
	if place == 0 {
		return []string{t.self}
	}
	if place < 0 {
		if place = len(c.nodes); passesOn {
			c.nodes, c.joined = append(c.nodes, peer), now
		}
	}
	return c.ahead(place, stragglers)
}

// Wait notes that a peer of this zone, which can pass a slice on, waits for it until done is called.
func (t *Table) Wait(slice, peer string) (done func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.waiting[slice] = append(t.waiting[slice], peer)
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		i := slices.Index(t.waiting[slice], peer)
		if t.waiting[slice] = slices.Delete(t.waiting[slice], i, i+1); len(t.waiting[slice]) == 0 {
			delete(t.waiting, slice)
		}
	}
}

// Worthwhile returns the fewest readers that a slice's home should line up. Even one is
// better off ahead of a straggler.
func (t *Table) Worthwhile(home string) int {
	if slices.Contains(t.links.Stragglers(), home) {
		return 1
	}
	return Crowd
}

// Lead begins a chain for a slice that this node gets straight from its source, which may be
// this node. The waiting peers follow.
func (t *Table) Lead(slice, zone, source string, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.begin(slice, zone, slices.Compact([]string{source, t.self}), now)
}

// LineUp puts this node and the waiting peers behind the source of a slice, and returns the nodes
// ahead of this one. end must follow, when this node no longer depends on them. Until then,
// leave may be called to make it depend on the source alone.
func (t *Table) LineUp(slice, zone, source string, leave func(), now time.Time) (ahead []string, end func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.begin(slice, zone, []string{source}, now)
	if c == nil {
		return []string{source}, func() {}
	}
	c.leave = leave
	return c.ahead(slices.Index(c.nodes, t.self), t.links.Stragglers()), func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		c.leave = nil
	}
}

// begin makes a chain of some first nodes, and then of this one and the waiting peers in the
// order that all holders use. It returns nil if this node still depends on an earlier chain.
func (t *Table) begin(slice, zone string, first []string, now time.Time) *chain {
	if old, ok := t.chains.Get(id{slice, zone}); ok && old.leave != nil {
		return nil
	}
	rest := append([]string{t.self}, t.waiting[slice]...)
	slices.Sort(rest)
	c, stragglers := &chain{nodes: first, joined: now}, t.links.Stragglers()
	for _, slow := range []bool{false, true} {
		for _, node := range rest {
			if slices.Contains(stragglers, node) == slow && !slices.Contains(c.nodes, node) {
				c.nodes = append(c.nodes, node)
			}
		}
	}
	t.chains.Add(id{slice, zone}, c)
	return c
}

// Serve is called before this node sends a peer a slice itself. It must not then be
// waiting for that peer.
func (t *Table) Serve(slice, zone, peer string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c, ok := t.chains.Peek(id{slice, zone}); ok && c.leave != nil && slices.Contains(c.nodes[:slices.Index(c.nodes, t.self)], peer) {
		c.leave()
	}
}
