package acmecert

import (
	"cmp"
	"slices"
	"time"
)

const (
	tickEvery = 500 * time.Millisecond
	// settleTime is how long the group must stay the same, and the certificate due, before a node claims the
	// order, so that nodes which start together have met.
	settleTime = 3 * time.Second
	// claimTime is how long a claim stands before the order, so that two nodes which
	// claimed at once see each other's.
	claimTime = time.Second
	// The pause after a failure grows fourfold. It is the whole group's, because
	// authorities limit the failures for a name.
	firstRetry, lastRetry = 15 * time.Second, time.Hour
)

// turn decides when this node orders. It has no clock and no network.
type turn struct {
	members, failures   int
	changedAt, failedAt time.Time
	claimedAt           time.Time
}

func (t *turn) claimed() bool { return !t.claimedAt.IsZero() }

// next is given the group's cards, this node's first, and reports whether to order now.
func (t *turn) next(due bool, cards []card, now time.Time) bool {
	failures := 0
	for _, c := range cards {
		failures += c.Failures
	}
	if failures > t.failures {
		t.failedAt = now
	}
	if len(cards) != t.members || !due {
		t.changedAt = now
	}
	t.members, t.failures = len(cards), failures

	self, peers := cards[0], cards[1:]
	// A node that has failed gives way, as the fault may be its own. A claim stands
	// against a peer that arrives later, however close that is.
	outranks := func(c card) bool {
		return cmp.Or(cmp.Compare(c.Failures, self.Failures), cmp.Compare(c.distance, self.distance)) < 0
	}
	yields := slices.ContainsFunc(peers, func(c card) bool {
		if t.claimed() {
			return c.Renews > self.Renews || c.Ordering && outranks(c)
		}
		return c.Renews > self.Renews || c.Ordering || c.Due && outranks(c)
	})
	switch {
	case !due || yields || failures > 0 && now.Sub(t.failedAt) < min(firstRetry<<(2*min(failures-1, 5)), lastRetry):
		t.claimedAt = time.Time{}
	case t.claimed() && now.Sub(t.claimedAt) >= claimTime:
		t.claimedAt = time.Time{}
		return true
	case !t.claimed() && now.Sub(t.changedAt) >= settleTime:
		t.claimedAt = now
	}
	return false
}
