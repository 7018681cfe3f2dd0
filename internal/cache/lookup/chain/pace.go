package chain

import (
	"cmp"
	"time"
)

// A chain is as slow as its slowest link. A node that gets a slice from one much slower
// than it or the holder has lately seen slices move keeps out of chains for a while.

const (
	// A chain is slow if slices took slowFactor times the best each, and this one longer than hiccup.
	slowFactor = 3
	hiccup     = 250 * time.Millisecond
	// The best time stands for memory, and a node keeps out of chains for rest.
	memory = time.Minute
	rest   = 10 * time.Second
)

// pace is how slices have been arriving.
type pace struct {
	best   time.Duration
	bestAt time.Time
	slowAt time.Time
	// begun and ended count the slices that have come from peers.
	begun, ended int
}

func (p *pace) lately(now time.Time) time.Duration {
	if now.Sub(p.bestAt) >= memory {
		return 0
	}
	return p.best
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
