// Package striped counts on many cores at once. A counter that they all write to makes
// each wait for its cache line, so each core is given a stripe of its own.
package striped

import (
	"sync"
	"sync/atomic"
)

const stripes = 16

// Stripe says where to add. Any is correct, and the one from a Picker is quick.
type Stripe uint8

// Picker tells goroutines their core's stripe. The zero Picker is ready.
type Picker struct {
	// local is a Pool because that is Go's only storage for each core.
	local sync.Pool
	turn  atomic.Uint32
}

// Pick returns the stripe that this core last used, as a rule.
func (p *Picker) Pick() Stripe {
	s, ok := p.local.Get().(Stripe)
	if !ok {
		s = Stripe(p.turn.Add(1) % stripes)
	}
	p.local.Put(s) //nolint:staticcheck // A byte in an interface is not allocated.
	return s
}

// Counter is a sum. The zero Counter is zero.
type Counter struct {
	parts [stripes]struct {
		_ [120]byte // Processors fetch cache lines in pairs.
		atomic.Int64
	}
	_ [120]byte
}

// Add adds n.
func (c *Counter) Add(s Stripe, n int64) { c.parts[s%stripes].Add(n) }

// Load returns the sum, which may lack the additions that are under way.
func (c *Counter) Load() (sum int64) {
	for i := range c.parts {
		sum += c.parts[i].Load()
	}
	return sum
}
