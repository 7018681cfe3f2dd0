package cobweb

import (
	"github.com/cobweb-proxy/cobweb/internal/control"
	"github.com/cobweb-proxy/cobweb/internal/ring"
)

// maxTestimonies bounds what is remembered in one interval under a CountCap.
const maxTestimonies = 1 << 18

type testimony struct {
	peer  string
	point ring.Point
}

// Count records a query that the store's hits lack.
func (c *policy) Count(p ring.Point) { c.count(p, 1) }

func (c *policy) count(p ring.Point, queries uint32) {
	c.gauge.now.Queries += float32(queries)
	c.counts.Add(p, queries)
}

func (c *policy) receiveCounts(from string, counts []control.Count) {
	limit := c.host.Settings().CountCap
	// Where every node knows every other, an honest one sends straight to the
	// home, and relaying would only let a liar borrow the relays' allowances.
	direct := limit > 0 && float64(len(c.place.view.Peers)+1) >= c.market.terms.Nodes()
	for _, count := range counts {
		switch {
		case limit == 0:
			c.counts.Add(count.Point, count.Queries)
		case !direct || c.place.isHome(count.Point):
			c.counts.Add(count.Point, c.believe(testimony{from, count.Point}, count.Queries, limit))
		}
	}
}

// believe returns as many of the queries as a peer's allowance has left.
func (c *policy) believe(t testimony, queries, limit uint32) uint32 {
	if len(c.believed) >= maxTestimonies {
		return 0
	}
	if c.believed == nil {
		c.believed = map[testimony]uint32{}
	}
	queries = min(queries, limit-min(limit, c.believed[t]))
	c.believed[t] += queries
	return queries
}

// deliver takes a batch of counts a step nearer to their homes.
func (c *policy) deliver(to *ring.Member, counts []control.Count) {
	c.stir()
	if to != &c.place.view.Self {
		c.outbox.to(to.ID).Counts = counts
		return
	}
	c.homes.hurry(2 * len(counts))
	now := c.host.Now()
	for _, count := range counts {
		o := c.own(count.Point)
		o.demand.Add(now, count.Queries)
		o.asked = now
		c.decide(count.Point, o)
	}
}
