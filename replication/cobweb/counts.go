package cobweb

import (
	"math"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// Under a CountCap, a peer is believed of capsInAll times that for all objects together.
	capsInAll = 16
	// maxCountSources bounds what is remembered of one interval.
	maxCountSources = 1 << 18
)

// countSource is what one peer says of one object, or of all.
type countSource struct {
	peer  string
	point ring.Point
	all   bool
}

// Count records a query that the store's hits lack.
func (c *policy) Count(p ring.Point) { c.count(p, 1) }

// Export marks a query as another zone's. That is a reason to keep the home's copy, but
// none to replicate it here.
func (c *policy) Export(p ring.Point) {
	if c.updateView(); c.neighbours.Contains(p) {
		o := c.track(p)
		o.exported += min(1, math.MaxUint16-o.exported)
	}
}

func (c *policy) count(p ring.Point, queries uint32) {
	c.measured.now.Queries += float32(queries)
	c.counts.Add(p, queries)
}

func (c *policy) receiveCounts(from string, counts []control.Count) {
	limit := c.host.Settings().CountCap
	// Where every node knows every other, an honest one sends straight to the
	// home, and relaying would only let a liar borrow the relays' allowances.
	direct := limit > 0 && float64(len(c.neighbours.view.Peers)+1) >= c.pricing.terms.Nodes()
	for i, count := range counts {
		c.step(i)
		switch {
		case limit == 0:
			c.counts.Add(count.Point, count.Queries)
		case !direct || c.neighbours.Contains(count.Point):
			c.counts.Add(count.Point, c.acceptCount(from, count, uint64(limit)))
		}
	}
}

// acceptCount returns as many of the queries as a peer's allowances have left.
func (c *policy) acceptCount(peer string, count control.Count, limit uint64) uint32 {
	one, all := countSource{peer: peer, point: count.Point}, countSource{peer: peer, all: true}
	queries := min(uint64(count.Queries), limit-min(limit, c.accepted[one]), capsInAll*limit-min(capsInAll*limit, c.accepted[all]))
	if queries == 0 || len(c.accepted) >= maxCountSources {
		return 0
	}
	if c.accepted == nil {
		c.accepted = map[countSource]uint64{}
	}
	c.accepted[one] += queries
	c.accepted[all] += queries
	return uint32(queries)
}

// deliver takes a batch of counts a step nearer to their homes.
func (c *policy) deliver(to *ring.Member, counts []control.Count) {
	c.markActive()
	if to != &c.neighbours.view.Self {
		c.outbox.to(to.ID).Counts = counts
		return
	}
	c.arrived = counts
}

// takeCounts moves the clock on, and adds the interval's counts to the records.
func (c *policy) takeCounts() {
	counts, before := c.arrived, c.clock.Now()
	var queries uint64
	for _, count := range counts {
		queries += uint64(count.Queries)
	}
	c.arrived = nil
	c.clock.Tick(queries, len(counts))
	c.horizon.Advance(c.clock.Now()-before, float64(c.fetched)/float64(max(c.fetched, c.host.Settings().Room, 1)))
	c.fetched = 0
	c.homes.expedite(2 * len(counts))
	for i, count := range counts {
		c.step(i)
		o := c.track(count.Point)
		c.addQueries(o, count.Queries)
		// A sweep comes soon enough for an object whose demand is much as it was.
		if o.demand.Rate() >= float64(o.decided.rate)*1.25 || o.demand.Evidence() >= float64(o.decided.queries)*1.125 {
			c.decide(count.Point, o)
		}
	}
}
