package netmodel

import (
	"slices"
	"sync"
	"time"
)

// Uplink is a shared link in one run: to the origin, or into a zone. It is safe for
// concurrent use.
type Uplink struct {
	// rate is that of the link, and each the most that one transfer gets.
	rate, each int64

	mu sync.Mutex
	// free is when the link will have carried all that it has been given, and ends
	// when each transfer in progress will end.
	free time.Duration
	ends []time.Duration
}

// Uplink returns an idle link to the origin.
func (n *Network) Uplink() *Uplink { return &Uplink{rate: n.config.Uplink, each: n.config.OriginRate} }

// ZoneLinks returns an idle link into each zone.
func (n *Network) ZoneLinks() []*Uplink {
	links := make([]*Uplink, n.Zones())
	for i := range links {
		links[i] = &Uplink{rate: n.config.ZoneRate, each: n.config.PeerRate}
	}
	return links
}

// Queue puts a small piece of a body on the link at a time, behind all that is on
// it, and returns when the piece arrives. Transfers that send piece after piece so
// share the link equally.
func (u *Uplink) Queue(at time.Duration, size int64) time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.free = max(u.free, at) + transfer(size, u.rate)
	return max(u.free, at+transfer(size, u.each))
}

// Send puts a whole body on the link at a time, and returns when it has arrived. It
// gets an equal share with the transfers in progress, but ends no later than if it
// had queued. Those others aren't slowed in return, which flatters a busy link.
func (u *Uplink) Send(at time.Duration, size int64) time.Duration {
	end := at + transfer(size, u.each)
	alone := transfer(size, u.rate)
	if alone == 0 {
		return end
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	// Beyond maxShares, as on a link that is overloaded, all queue.
	const maxShares = 256
	u.ends = slices.DeleteFunc(u.ends, func(e time.Duration) bool { return e <= at })
	u.free = max(u.free, at) + alone
	if len(u.ends) >= maxShares {
		return max(end, u.free)
	}
	end = max(end, min(u.free, at+alone*time.Duration(len(u.ends)+1)))
	u.ends = append(u.ends, end)
	return end
}
