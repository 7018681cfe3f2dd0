// Package longterm measures demand over days: by a clock that stops when traffic does, and with
// counts that fade as the cache turns over.
package longterm

import (
	"math"
	"time"
)

// A query counts for 1/e in a History after maxAge, or after the cache has fetched
// maxTurnovers times its size. A cache that turns over quickly can't afford to wait
// for what was popular long ago.
const (
	maxAge       = 72 * time.Hour
	maxTurnovers = 10
)

// Horizon is how far back the Histories of one cache reach. The zero value is ready.
type Horizon struct {
	// faded is the logarithm of how much the first query has faded.
	faded float64
	// watched is what seconds would be without Forget.
	seconds, watched float64
}

// Advance passes some time, in which the cache fetched a share of its size.
func (z *Horizon) Advance(elapsed time.Duration, turnover float64) {
	fade := float64(elapsed)/float64(maxAge) + turnover/maxTurnovers
	z.faded += fade
	keep := math.Exp(-fade)
	z.seconds, z.watched = z.seconds*keep+elapsed.Seconds(), z.watched*keep+elapsed.Seconds()
}

// Forget fades every History at once, to a share of its count. Their rates stay as
// they are, but later queries move them sooner.
func (z *Horizon) Forget(keep float64) {
	z.faded -= math.Log(keep)
	z.seconds *= keep
}

// Watched is the Span that it would have if nothing had been forgotten.
func (z *Horizon) Watched() time.Duration {
	return max(z.Span(), time.Duration(z.watched*float64(time.Second)))
}

// Extend makes it reach back at least so far, for counts that were made elsewhere.
func (z *Horizon) Extend(span time.Duration) { z.seconds = max(z.seconds, min(span, maxAge).Seconds()) }

// Span is the time that the count of a History stands for.
func (z *Horizon) Span() time.Duration {
	return time.Duration(max(1, z.seconds) * float64(time.Second))
}

// History is an object's demand over days: a count of its queries that fades with
// their age. Unlike an Estimate it never starts afresh, so it remembers what is
// wanted in bursts, such as a weekly lesson. The zero value has no queries.
type History struct {
	queries float32
	// step is how far the count has been faded, in fadeSteps to each factor of e.
	step uint32
}

const fadeSteps = 256

func (z *Horizon) step() uint32 { return uint32(uint64(z.faded * fadeSteps)) }

func (h *History) faded(z *Horizon) float32 {
	if steps := z.step() - h.step; steps != 0 {
		return h.queries * float32(math.Exp(-float64(steps)/fadeSteps))
	}
	return h.queries
}

// Add fades the count, and adds queries to it.
func (h *History) Add(z *Horizon, queries float64) {
	h.queries, h.step = h.faded(z)+float32(queries), z.step()
}

// Queries is the count as of the last Add.
func (h *History) Queries() float64 { return float64(h.queries) }

// Rate is in queries a second.
func (h *History) Rate(z *Horizon) float64 { return float64(h.faded(z)) / max(1, z.seconds) }
