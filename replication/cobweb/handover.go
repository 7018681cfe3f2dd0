package cobweb

import (
	"math"
	"time"

	"github.com/cobweb-proxy/cobweb/aggregation"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// replicaEvidence is the weight, in queries, of the rate that travels with a replica.
	replicaEvidence = 8
	// An object found Placed after a restart counts as one query in restoredWindow.
	restoredWindow = 10 * time.Minute
	// A new home keeps a level for awaitTicks while the copy is on its way.
	awaitTicks = 300
	// maxWindow bounds the time behind a rate that a peer states.
	maxWindow = 30 * 24 * time.Hour
	// maxSize bounds the sizes that peers state, so that sums of them can't overflow.
	maxSize = 1 << 42
)

// plausible reports whether a peer's notice is safe to compute with.
func plausible(n *control.Notice) bool {
	return n.Level <= control.NotStored && n.Size >= 0 && n.Size <= maxSize &&
		n.Rate >= 0 && n.Rate <= math.MaxUint32 && n.Evidence >= 0 && n.Evidence <= math.MaxUint32 &&
		n.Lasting >= 0 && n.Lasting <= math.MaxUint32
}

// handOver gives an object's record to the node that is now its home. The
// copy itself is moved by package handover, as under every policy.
func (c *policy) handOver(p ring.Point, o *tracked) {
	_, _, stored := c.host.Stat(p)
	if stored && o.key == "" && o.level != control.NotStored {
		c.describe(p, o)
	}
	n := c.recordOf(p, o)
	n.Lacking = !stored
	if o.inDemand() || o.level != control.NotStored {
		m := c.outbox.to(c.neighbours.view.Closest(p).ID)
		m.Handovers = append(m.Handovers, n)
	}
	c.untrack(p, o)
	if stays := stored && c.calledFor(p, n.Level) && c.holdReplica(&n); stored && !stays {
		c.host.SetClass(p, object.Passive)
	}
}

// recordOf is a notice with all that the home knows of the object's demand.
func (c *policy) recordOf(p ring.Point, o *tracked) control.Notice {
	n := c.noticeOf(p, o)
	n.Rate, n.Evidence = float32(o.demand.Rate()), float32(o.demand.Evidence())
	n.Lasting, n.Watched = float32(o.history.Rate(&c.horizon)), c.horizon.Span()
	return n
}

func (c *policy) receiveHandover(n *control.Notice) {
	if !plausible(n) || !c.neighbours.Contains(n.Point) {
		return
	}
	c.markActive()
	o := c.track(n.Point)
	if limit := float32(c.host.Settings().CountCap); limit > 0 {
		n.Lasting = min(n.Lasting, limit/float32(c.horizon.Span().Seconds()))
	} else {
		c.horizon.Extend(n.Watched)
	}
	c.inherit(o, *n)
	if !n.Lacking && n.Key != "" && n.Level != control.NotStored {
		o.awaited = int32(c.ticks + awaitTicks)
	}
}

// inherit adds to a record what an earlier home knew.
func (c *policy) inherit(o *tracked, n control.Notice) {
	now, rate, queries, lasting := c.clock.Now(), float64(n.Rate), float64(n.Evidence), float64(n.Lasting)
	if queries == 0 && lasting == 0 {
		queries = replicaEvidence
	}
	if limit := float64(c.host.Settings().CountCap); limit > 0 {
		rate, queries = min(rate, limit), min(queries, limit)
	}
	if rate > 0 && queries > o.demand.Evidence() {
		window := min(queries/rate, maxWindow.Seconds())
		o.demand = aggregation.NewEstimate(now, rate*window, time.Duration(window*float64(time.Second)))
	}
	o.history.Add(&c.horizon, 0)
	o.history.Add(&c.horizon, max(0, max(lasting*c.horizon.Span().Seconds(), o.demand.Evidence())-o.history.Queries()))
	if o.size == 0 {
		o.size = n.Size
	}
	// The wedge is as wide as either home has made it.
	if n.Level < o.level {
		o.level, o.chosen, o.edition, o.announced = n.Level, true, n.Edition, n.Worth
		if o.key == "" {
			o.key = n.Key
		}
	}
}

func (c *policy) restoreHome(p ring.Point, size int64) {
	o := c.track(p)
	o.demand = aggregation.NewEstimate(c.clock.Now(), 1, restoredWindow)
	o.history.Add(&c.horizon, 1)
	o.size, o.level, o.chosen = size, control.HomeAlone, true
}
