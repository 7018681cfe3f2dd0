// Package chain spreads a slice that many nodes want at once. Its holder sends it to the
// first, and refers each later one to the one before, which passes it on as it arrives.
// So no node sends it twice, and all have it at the speed of one link.
//
// A chain is as slow as its slowest link. A node that gets a slice from one much slower
// than it or the holder has lately seen slices move keeps out of chains for a while.
package chain

import (
	"cmp"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
)

const (
	// A chain can be joined for linger after the last node did, or for as long as a reader's
	// slices take to arrive.
	linger = 2 * time.Second
	// A chain is slow if slices took slowFactor times the best each, and this one longer than hiccup.
	slowFactor = 3
	hiccup     = 250 * time.Millisecond
	// The best time stands for memory, and a node keeps out of chains for rest.
	memory = time.Minute
	rest   = 10 * time.Second
)

// Table is a node's part in chains, as a holder and as a link.
type Table struct {
	mu     sync.Mutex
	ends   *simplelru.LRU[id, end]
	best   time.Duration
	bestAt time.Time
	slowAt time.Time
	// begun and ended count the slices that have come from peers.
	begun, ended int
}

// A chain stays within a zone.
type id struct{ slice, zone string }

type end struct {
	peer string
	at   time.Time
}

// New returns an empty Table.
func New() *Table {
	ends, _ := simplelru.NewLRU[id, end](1024, nil) // Only a size below one fails.
	return &Table{ends: ends}
}

// Join returns the peer to refer another to, if any, and the best time for a slice here, if
// known. The other becomes the end of the chain, if it can pass a slice on.
func (t *Table) Join(slice, zone, peer string, passesOn bool, now time.Time) (previous string, best time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now.Sub(t.bestAt) < memory {
		best = t.best
	}
	if last, ok := t.ends.Get(id{slice, zone}); ok && last.peer != peer && now.Sub(last.at) < max(linger, slicing.MaxReadAhead*best) {
		previous = last.peer
	}
	if passesOn {
		t.ends.Add(id{slice, zone}, end{peer, now})
	}
	return previous, best
}

// Arrival is a whole slice on its way from a peer.
type Arrival struct {
	table  *Table
	began  time.Time
	before int
	// Chained says that it comes down a chain, whose holder's best time is Pace, if known.
	Chained bool
	Pace    time.Duration
}

// Begin is called at a slice's first byte. The Arrival must be ended.
func (t *Table) Begin(now time.Time) Arrival {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.begun++
	return Arrival{table: t, began: now, before: t.ended}
}

// End notes how long the slice took, if it is complete.
func (a Arrival) End(complete bool, now time.Time) {
	t, took := a.table, now.Sub(a.began)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended++; !complete {
		return
	}
	if took < t.best || now.Sub(t.bestAt) >= memory {
		t.best, t.bestAt = took, now
	}
	each := took / time.Duration(t.begun-a.before) // All that overlapped with it shared the link.
	if a.Chained && took > hiccup && each > slowFactor*min(t.best, cmp.Or(a.Pace, t.best)) {
		t.slowAt = now
	}
}

// Willing reports whether this node takes part in chains.
func (t *Table) Willing(now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return now.Sub(t.slowAt) >= rest
}
