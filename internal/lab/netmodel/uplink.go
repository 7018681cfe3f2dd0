package netmodel

import (
	"slices"
	"sync"
	"time"
)

// Uplink is the link to the origin in one run. It is safe for concurrent use.
type Uplink struct {
	network *Network

	mu sync.Mutex
	// free is when the link will have carried all that it has been given, and ends
	// when each transfer in progress will end.
	free time.Duration
	ends []time.Duration
}

// Uplink returns an idle one.
func (n *Network) Uplink() *Uplink { return &Uplink{network: n} }

// Queue puts a small piece of a body on the link at a time, behind all that is on
// it, and returns when the piece arrives. Transfers that send piece after piece so
// share the link equally.
func (u *Uplink) Queue(at time.Duration, size int64) time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.free = max(u.free, at) + transfer(size, u.network.config.Uplink)
	return max(u.free, at+u.network.OriginTransfer(size))
}

// Send puts a whole body on the link at a time, and returns when it has arrived. It
// gets an equal share with the transfers in progress, but ends no later than if it
// had queued. Those others aren't slowed in return, which flatters a busy link.
func (u *Uplink) Send(at time.Duration, size int64) time.Duration {
	end := at + u.network.OriginTransfer(size)
	alone := transfer(size, u.network.config.Uplink)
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
