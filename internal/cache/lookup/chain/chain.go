// Package chain spreads a slice that many nodes want at once. Its holder refers each to the
// one before, which passes it on as it arrives. So no node sends it twice, and all have it
// at the speed of one link.
//
// Nodes join a chain as they ask. But while a file comes from its origin, every link is busy
// all the time. If each slice took its own way, the last to get one would be among the first
// to be sent the next, and all would wait for it. So those who wait for a slice that has yet to
// come are lined up in one order, whatever the slice, and its holder takes its place among them.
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
	// A chain can be joined for linger after the last node did, or for as long as a reader's
	// slices take to arrive.
	linger = 2 * time.Second
	// holder stands for this node in its own chains.
	holder = ""
)

// Table is a node's part in chains, as a holder and as a link.
type Table struct {
	mu      sync.Mutex
	chains  *simplelru.LRU[id, *chain]
	waiting map[string][]string
	pace
}

// A chain stays within a zone.
type id struct{ slice, zone string }

type chain struct {
	nodes  []string
	joined time.Time
	// leave is set while the holder gets the slice from the node before it.
	leave func()
}

// New returns an empty Table.
func New() *Table {
	chains, _ := simplelru.NewLRU[id, *chain](1024, nil) // Only a size below one fails.
	return &Table{chains: chains, waiting: map[string][]string{}}
}

// Join returns the peer to refer another to, if any, and the best time for a slice here, if
// known. A newcomer becomes the end of the chain, if it can pass a slice on.
func (t *Table) Join(slice, zone, peer string, passesOn bool, now time.Time) (previous string, best time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	best = t.lately(now)
	c, ok := t.chains.Get(id{slice, zone})
	if !ok || c.leave == nil && now.Sub(c.joined) >= max(linger, slicing.MaxReadAhead*best) {
		c = &chain{nodes: []string{holder}}
		t.chains.Add(id{slice, zone}, c)
	}
	switch place := slices.Index(c.nodes, peer); {
	case place == 0:
		return holder, best
	case place > 0:
		return c.nodes[place-1], best
	}
	if previous = c.nodes[len(c.nodes)-1]; passesOn {
		c.nodes, c.joined = append(c.nodes, peer), now
	}
	return previous, best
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

// Waiting counts the waits, for all slices.
func (t *Table) Waiting() (n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, peers := range t.waiting {
		n += len(peers)
	}
	return n
}

// LineUp puts this node and the waiting peers behind the source of a slice, which may be this
// node. It returns the node before this one, if there is any and they aren't too few. Then end
// must follow, when this node no longer depends on that one. Until then, leave may be called to make it so.
func (t *Table) LineUp(slice, zone, source, self string, leave func(), now time.Time) (previous string, end func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	nodes := slices.DeleteFunc(append([]string{self}, t.waiting[slice]...), func(peer string) bool { return peer == source })
	slices.Sort(nodes)
	nodes = append([]string{source}, slices.Compact(nodes)...)
	if old, ok := t.chains.Get(id{slice, zone}); len(nodes) < Crowd || ok && old.leave != nil {
		return "", nil
	}
	c, place := &chain{nodes: nodes, joined: now}, slices.Index(nodes, self)
	t.chains.Add(id{slice, zone}, c)
	if nodes[place] = holder; place == 0 {
		return "", nil
	}
	c.leave = leave
	return nodes[place-1], func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		c.leave = nil
	}
}

// Serve is called before this node sends a peer a slice itself. It must not then be
// waiting for that peer.
func (t *Table) Serve(slice, zone, peer string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c, ok := t.chains.Peek(id{slice, zone}); ok && c.leave != nil && slices.Contains(c.nodes[:slices.Index(c.nodes, holder)], peer) {
		c.leave()
	}
}
