// Package window decides how far yamux may grow the receive window of each stream. A
// window bounds the stream's unread bytes, and a round trip carries no more than it.
package window

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

const (
	// A window begins at least, and yamux doubles it up to Max: over 160 MB/s at 100 ms.
	least = 256 << 10
	Max   = 32 << 20
	// A window grows to at most a round trip's worth of rate, in bytes a second. It is
	// renewed when half is used, so the flow is somewhat less. Left to itself, yamux
	// doubles it whenever a reader catches up on a backlog. On a LAN that only makes a
	// queue, whose bytes are out of the CPU's cache when they are read.
	rate = 800e6
	// total bounds the growth of all of a node's windows. None may take more than a share
	// of what is left, so they get smaller as it runs out, and the last still gets some.
	total = 256 << 20
	share = 6
)

// BaseTrip is a link's round trip without its queues: the least of the last baseMemory or two.
// Windows that grew with a queue would make it longer, and starve the streams that came after.
type BaseTrip struct {
	least atomic.Int64
	// These are Add's own.
	current, previous time.Duration
	since             time.Time
}

const baseMemory = 5 * time.Minute

// Add takes a round trip. Calls must not overlap.
func (b *BaseTrip) Add(trip time.Duration, now time.Time) {
	if now.Sub(b.since) >= baseMemory {
		b.previous, b.current, b.since = cmp.Or(b.current, trip), trip, now
	}
	b.current = min(b.current, trip)
	b.least.Store(int64(min(b.previous, b.current)))
}

// Load returns zero until a round trip has been timed.
func (b *BaseTrip) Load() time.Duration { return time.Duration(b.least.Load()) }

// Budget is what a node's windows have grown by. The zero Budget is ready.
type Budget struct{ grown atomic.Int64 }

// Scope returns what yamux asks for the memory of one connection's streams.
func (b *Budget) Scope(roundTrip func() time.Duration) network.PeerScope {
	return &connection{budget: b, roundTrip: roundTrip}
}

type connection struct {
	network.NullScope
	budget    *Budget
	roundTrip func() time.Duration
}

func (c *connection) BeginSpan() (network.ResourceScopeSpan, error) { return &stream{of: c}, nil }

type stream struct {
	network.NullScope
	of *connection
	// size is negative once the stream has ended, which may be during a read.
	size atomic.Int64
}

// ReserveMemory is called for the first window, and then for each doubling.
func (s *stream) ReserveMemory(more int, _ uint8) error {
	old, grown := s.size.Load(), &s.of.budget.grown
	size := old + int64(more)
	if old == 0 && s.size.CompareAndSwap(0, size) {
		return nil
	}
	if old > 0 && float64(size) <= rate*s.of.roundTrip().Seconds() {
		if size <= (total-grown.Add(int64(more)))/share && s.size.CompareAndSwap(old, size) {
			return nil
		}
		grown.Add(-int64(more))
	}
	return network.ErrResourceLimitExceeded
}

func (s *stream) Done() { s.of.budget.grown.Add(-max(s.size.Swap(-1)-least, 0)) }
