package cobweb

import (
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// scanning is the discount on objects asked for once that marks a scan.
	scanning = 0.1
	// Above largeObject, an arrival is placed only where there is room to spare.
	largeObject = 128 << 10
)

// Keep places what the levels say belongs here, and caches the rest passively.
func (c *policy) Keep(_ string, p ring.Point, size int64, role lookup.Role) (object.Class, bool) {
	if r := c.replicas.get(p); r != nil && c.room.admits(r.claim) {
		return object.Placed, true
	}
	if role != lookup.Fetcher {
		return object.Passive, role == lookup.Asker && c.cachesForClients()
	}
	if !c.neighbours.Contains(p) {
		return object.Passive, true
	}
	// The record can't be changed from here, so a copy of it takes this query.
	o := c.newTracked()
	if known := c.homes.get(p); known != nil {
		o = *known
	}
	o.asked = c.host.Now()
	o.demand.Add(o.asked, 1)
	if size >= 0 {
		o.size = max(size, 1)
	}
	// A scan can bring more in one interval than is set aside for arrivals. Its
	// objects wait for the next tick to be placed, and so evict nothing that was.
	if !o.inDemand() && c.homes.singles < scanning {
		return object.Passive, true
	}
	// The store would make room for a large one by evicting many better ones. It
	// claims its room first, and is placed when it next comes.
	if o.size > max(largeObject, c.room.spare+o.claim.size) {
		return object.Passive, true
	}
	return classOf(o.size > 0 && c.choose(p, &o) != control.NotStored && c.room.keeps(c.homeClaim(&o, true))), true
}

// cachesForClients reports whether the goal has a use for a second copy at the
// node that asked. It saves no byte from the origin, and may evict one that would.
func (c *policy) cachesForClients() bool {
	return !c.hasHopTarget() && (!c.host.Settings().SaveBytes || c.pricing.terms.Forecast.Storage < 0.9*c.pricing.terms.Problem.Storage)
}
