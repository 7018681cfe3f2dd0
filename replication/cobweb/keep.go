package cobweb

import (
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// scanning is the discount on objects asked for once that marks a scan.
const scanning = 0.1

// Keep places what the levels say belongs here, and caches the rest passively.
func (c *policy) Keep(_ string, p ring.Point, size int64, role lookup.Role) (object.Class, bool) {
	if r := c.replicas.get(p); r != nil && c.fits(r.size) && c.room.admits(r.claim) {
		return object.Placed, true
	}
	if role != lookup.Fetcher {
		return object.Spare, role == lookup.Asker && !c.hasHopTarget() && size < c.host.Room(object.Spare)
	}
	if !c.neighbours.Contains(p) {
		return object.Passive, true
	}
	// The record can't be changed from here, so a copy of it takes this query.
	o := c.newTracked()
	if known := c.homes.get(p); known != nil {
		o = *known
	}
	c.addQueries(&o, 1)
	if size >= 0 {
		o.size = max(size, 1)
	}
	// One that is too large for memory must have room, or each of its clients would
	// download it again and its demand would never show.
	if size > object.WholeSlices*object.SliceSize && size > c.host.Room(object.Passive) {
		return object.Placed, true
	}
	// A scan can bring more in one interval than is set aside for arrivals. Its
	// objects wait for the next tick to be placed, and so evict nothing that was.
	if !o.inDemand() && c.homes.singles < scanning {
		return object.Passive, true
	}
	// The store evicts the least worth first, but a large object might take more than
	// all that is worth less than it.
	wanted := c.homeClaim(&o, o.size > 0)
	if wanted.size > o.claim.size+c.room.below(wanted.worth) {
		return object.Passive, true
	}
	return c.classOf(wanted), true
}
