// Package chain spreads a slice that many nodes want at once. Its holder sends it to the
// first, and refers each later one to the one before, which passes it on as it arrives.
// So no node sends it twice, and all have it at the speed of one link.
//
// A chain is as slow as its slowest link. A node that gets a slice from one much slower
// than it or the holder has lately seen slices move keeps out of chains for a while.
package chain

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
)

const (
	// A chain can be joined for linger after the last node did, or for as long as a reader's
	// slices take to arrive.
	linger = 2 * time.Second
	// The slices of one reader share its link, so each may take this many times the best.
	inFlight = slicing.ReadAhead + 1
	// A slice is slow if it took twice that, and longer than hiccup.
	hiccup = 250 * time.Millisecond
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
	if last, ok := t.ends.Get(id{slice, zone}); ok && last.peer != peer && now.Sub(last.at) < max(linger, inFlight*best) {
		previous = last.peer
	}
	if passesOn {
		t.ends.Add(id{slice, zone}, end{peer, now})
	}
	return previous, best
}

// Arrived notes how long a whole slice took to come from a peer.
func (t *Table) Arrived(took time.Duration, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if took < t.best || now.Sub(t.bestAt) >= memory {
		t.best, t.bestAt = took, now
	}
}

// Judge notes how long a whole slice took to come down a chain, beside its holder's best.
func (t *Table) Judge(took, holders time.Duration, now time.Time) {
	t.Arrived(took, now)
	t.mu.Lock()
	defer t.mu.Unlock()
	if best := t.best; took > hiccup && (took > 2*inFlight*best || holders > 0 && took > 2*inFlight*holders) {
		t.slowAt = now
	}
}

// Willing reports whether this node takes part in chains.
func (t *Table) Willing(now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return now.Sub(t.slowAt) >= rest
}
