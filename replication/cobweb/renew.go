package cobweb

import (
	"cmp"
	"container/heap"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// An object is renewed ahead of time if it lives for minRenewed, and is
	// expected to be asked for renewQueries times in its next life. Otherwise the
	// first query after it expires does the same work, and none is wasted.
	minRenewed   = 3 * time.Second
	renewQueries = 2
	// None is planned further ahead than latestRenewal.
	latestRenewal = 30 * 24 * time.Hour
	// maxRenewals bounds the renewals that one tick starts.
	maxRenewals = 64
)

// renewals is a heap of the times at which objects are due. An entry is void
// unless the object's record has the same time.
type renewals []renewal

type renewal struct {
	due   time.Duration
	point ring.Point
}

func (r renewals) Len() int           { return len(r) }
func (r renewals) Less(i, j int) bool { return r[i].due < r[j].due }
func (r renewals) Swap(i, j int)      { r[i], r[j] = r[j], r[i] }
func (r *renewals) Push(x any)        { *r = append(*r, x.(renewal)) }
func (r *renewals) Pop() any {
	last := (*r)[len(*r)-1]
	*r = (*r)[:len(*r)-1]
	return last
}

// observeFetch notes a new edition of an object at its home.
func (c *policy) observeFetch(a *lookup.Arrival) {
	o := c.track(a.Point)
	o.size, o.origin, o.described, o.claim.ranked = max(a.Size, 1), originOf(a.Key), false, false
	if wait := float32(a.Wait.Seconds()); a.Peer == "" || a.Far {
		if a.Far != o.far {
			o.wait, o.timed = 0, 0
		}
		// Queues only add to a wait, so a shorter one is believed at once.
		o.wait, o.far, o.timed = min(wait, (3*cmp.Or(o.wait, wait)+wait)/4), a.Far, min(o.timed+1, 2)
	}
	if !a.Renewed {
		c.fetched += o.size
	} else {
		o.changing *= 0.75
		if a.Changed {
			o.changing += 0.25
		}
	}
	if a.Peer == "" && !a.Background {
		c.origins.charge(o.origin)
	}
	// An object that is revalidated for every query has no freshness to pass on.
	if o.fetched || a.Renewed && !a.Changed && o.lifetime < minLifetime {
		return
	}
	o.fetched, o.edition = true, uint32(ring.Mix(uint64(c.host.Now())+uint64(o.edition)))|1
	if a.Background {
		c.decide(a.Point, o)
		c.outbox.flush(c.host)
	} else {
		c.homes.touched = append(c.homes.touched, a.Point)
	}
}

// describe reads an object's key and freshness, and plans its renewal.
func (c *policy) describe(p ring.Point, o *tracked) {
	stored, ok := c.host.Describe(p)
	o.described, o.key, o.lifetime, o.due = true, stored.Key, stored.Lifetime, 0
	if !ok || !stored.Renewable || stored.Lifetime < minRenewed || stored.Age >= stored.Lifetime {
		return
	}
	// The lead covers the wait for a tick, the origin, and the way down the tree.
	wait := time.Duration(float64(o.wait) * float64(time.Second))
	lead := min(max(2*control.Interval+wait, min(stored.Lifetime/10, time.Minute)), stored.Lifetime/2)
	// A copy that was already old when it came would be no younger next time.
	left := stored.Lifetime - stored.Age
	if left <= lead && o.fetched || left > latestRenewal {
		return
	}
	o.due = c.host.Now() + max(left-lead, 1)
	if len(c.renewals) >= 2*maxTracked {
		c.dropVoidRenewals()
	}
	heap.Push(&c.renewals, renewal{o.due, p})
}

func (c *policy) dropVoidRenewals() {
	live := c.renewals[:0]
	for _, r := range c.renewals {
		if o := c.homes.get(r.point); o != nil && o.due == r.due {
			live = append(live, r)
		}
	}
	c.renewals = live
	heap.Init(&c.renewals)
}

func (c *policy) worthRenewing(o *tracked) bool {
	return o.level != control.NotStored && o.demand.Evidence() > freeQueries && c.presentRate(o)*o.lifetime.Seconds() >= renewQueries
}

func (c *policy) renewDue() {
	now := c.host.Now()
	for started := 0; started < maxRenewals && len(c.renewals) > 0 && c.renewals[0].due <= now; {
		r := heap.Pop(&c.renewals).(renewal)
		o := c.homes.get(r.point)
		if o == nil || o.due != r.due {
			continue
		}
		o.due = 0
		c.addQueries(o, 0)
		if c.neighbours.Contains(r.point) && c.worthRenewing(o) && (o.far || c.origins.take(o.origin)) {
			started++
			c.status.Renewals++
			c.host.Renew(r.point, o.key)
		}
	}
}
