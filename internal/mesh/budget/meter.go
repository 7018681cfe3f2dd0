// Package budget keeps a node's replication traffic under its limit. It has no
// clock, so live nodes and the simulator share it.
package budget

import (
	"errors"
	"time"
)

// ErrTooLarge reports a transfer that no minute has room for.
var ErrTooLarge = errors.New("the object is larger than a minute of --max-bandwidth")

// ErrBusy reports a transfer that waited for room in vain.
var ErrBusy = errors.New("other traffic leaves it no room within --max-bandwidth: raise that")

// ExceededError reports a transfer that stopped because its reservation was too small.
type ExceededError struct {
	// Size is what it needs, or zero if that isn't known.
	Size int64
}

func (ExceededError) Error() string { return "the object is larger than was reserved for it" }

// Overhead is what a transfer is taken to move beside its body.
const Overhead = 512

// Retry is how long a transfer that was not admitted waits to ask again.
const Retry = 100 * time.Millisecond

const (
	// slots are seconds: a minute, and the two that it overlaps in part.
	slots = 62
	// bulkShare of a minute's bytes may go to copies, which leaves room for
	// control messages.
	bulkShare = 0.95
	// Copies that aren't urgent are paced at paceShare of the rate, in bursts of
	// up to burst, so that they leave room for those that are.
	paceShare = 0.85
	burst     = 4 * time.Second
)

// Meter admits the traffic of one direction. What it admits within any minute
// stays under sixty times its rate, however large the pieces: a transfer counts
// from when it is admitted until a minute after it ends.
type Meter struct {
	rate int64
	// spent holds the bytes of each recent second, and sum their total.
	spent  [slots]int64
	sum    int64
	second int64
	// open is the bytes of transfers in progress.
	open int64
	// paid is when the pace will have paid for the copies so far.
	paid time.Duration
}

// NewMeter returns a meter for a rate in bytes a second.
func NewMeter(rate int64) *Meter { return &Meter{rate: min(rate, 1<<50), paid: -burst} }

// Largest is the size of the largest transfer that a rate can ever admit.
func Largest(rate int64) int64 { return int64(bulkShare*60*float64(min(rate, 1<<50))) - Overhead }

func (m *Meter) advance(now time.Duration) {
	second := int64(now / time.Second)
	m.second = max(m.second, second-slots)
	for m.second < second {
		m.second++
		m.sum -= m.spent[m.second%slots]
		m.spent[m.second%slots] = 0
	}
}

// Begin admits a transfer if there is room for it now. End must follow.
func (m *Meter) Begin(now time.Duration, size int64, urgent bool) bool {
	m.advance(now)
	if size > Largest(m.rate)-m.sum-m.open || !urgent && m.paid > now {
		return false
	}
	m.open += size + Overhead
	m.paid = max(m.paid, now-burst) + m.cost(size+Overhead)
	return true
}

// End settles a transfer that was admitted at one size and moved another.
func (m *Meter) End(now time.Duration, size, moved int64) {
	m.open -= size + Overhead
	m.paid += m.cost(moved) - m.cost(size)
	m.Charge(now, moved+Overhead)
}

// Spend admits a control message if the minute has room for it.
func (m *Meter) Spend(now time.Duration, size int64) bool {
	m.advance(now)
	if size > 60*m.rate-m.sum-m.open {
		return false
	}
	m.Charge(now, size)
	return true
}

// Charge counts bytes that have already moved.
func (m *Meter) Charge(now time.Duration, size int64) {
	m.advance(now)
	m.spent[m.second%slots] += size
	m.sum += size
}

func (m *Meter) cost(size int64) time.Duration {
	return time.Duration(float64(size) / (paceShare * float64(m.rate)) * float64(time.Second))
}
