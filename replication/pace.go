package replication

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
)

const (
	// The policy works for a time slice and then rests, so that on a busy core requests
	// have five sixths of the time even during a round.
	timeSlice   = 200 * time.Microsecond
	longestRest = time.Millisecond
	// The rests shrink to shortestRest by the time that Run has been busy for
	// longRound, so that a long round still ends before the next is due.
	shortestRest = 50 * time.Microsecond
	longRound    = control.Interval / 2
)

// pace shares a core between the policy and the requests. Only Run uses it.
type pace struct {
	// began is when Run last had nothing to do, and resumed when it last woke.
	began, resumed time.Time
}

// restAfter is the length of a rest once Run has been busy for some time.
func restAfter(busy time.Duration) time.Duration {
	return max(shortestRest, longestRest-busy/(longRound/longestRest))
}

// rest gives up the core after a time slice. It sleeps, because a goroutine that
// only yields comes back before the network has been polled.
func (p *pace) rest() {
	if worked := time.Since(p.resumed); worked > timeSlice {
		time.Sleep(restAfter(p.resumed.Sub(p.began) + worked))
		p.resumed = time.Now()
	}
}
