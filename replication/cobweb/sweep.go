package cobweb

import (
	"cmp"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/solver"
)

// tally is what the sweep under way has seen of the home's objects.
type tally struct {
	summary *solver.Summary
	// seen counts the objects asked for once and twice.
	seen   [2]float64
	census census
	// passive is the bytes of those in that class.
	passive int64
}

// untracked stands for the stored objects that have no record, of which a large
// disk has millions. Without it their room would seem free for replicas.
type untracked struct {
	// rate and size are means over the records that were given up lately.
	rate, size float64
	claim      claim
}

func (u *untracked) note(rate float64, size int64) {
	const memory = 1024
	if size > 0 {
		u.rate += (rate - u.rate) / memory
		u.size += (float64(size) - u.size) / memory
	}
}

func (c *policy) newSummary() *solver.Summary {
	s := solver.NewSummary(summaryCells)
	s.BySize = c.extraBytes(c.host.Settings().TargetHops) > 0
	return s
}

// sweepHomes revisits a part of the objects, whose rates decay and whose prices
// move even while nobody asks for them, and sums them up for the next prices.
func (c *policy) sweepHomes() {
	h := &c.homes
	t := &h.tally
	c.followOriginPrice()
	if t.summary == nil {
		t.summary = c.newSummary()
	}
	done := h.sweep(c.sweepPace(), func(p ring.Point, o *tracked) {
		if !c.neighbours.Contains(p) {
			c.handOver(p, o)
			return
		}
		c.addQueries(o, 0)
		c.decide(p, o)
		c.takeCensus(&t.census, o)
		if times := int(o.history.Queries() + 0.9); times >= 1 && times <= len(t.seen) {
			t.seen[times-1]++
		}
		if o.class == object.Passive {
			t.passive += o.size
		}
		if o.size > 0 {
			t.summary.Add(c.forecastOf(o))
		}
	})
	if done {
		const prior = 20
		h.singles = min(3, (2*t.seen[1]+prior)/(t.seen[0]+prior))
		c.sumUntracked(t)
		c.followShift(t.census)
		h.cells, *t = t.summary.Objects(), tally{}
		c.pricing.cells = nil
		c.fitRoom()
	}
}

// followOriginPrice takes up a price that has moved by more than it wavers. Worths at two
// prices don't compare, so it does that as a sweep starts, and makes it a quick one.
func (c *policy) followOriginPrice() {
	const wavers = 1.3
	h, price := &c.homes, c.pricing.terms.Prices.Origin
	if price <= h.originPrice*wavers && h.originPrice <= price*wavers {
		return
	}
	if h.expedite(h.len()); h.left == 0 {
		h.originPrice = price
		c.room.settle(maxSize * maxTracked) // The old cut would demote what is worth keeping.
	}
}

// sumUntracked claims room for the passive bytes that the sweep didn't meet, and
// adds them to its summary as one group.
func (c *policy) sumUntracked(t *tally) {
	const usualSize = 32 << 10
	u, next := &c.homes.untracked, claim{}
	// The store changes during a sweep, so a small remainder means nothing.
	if bytes := c.host.Room(object.Passive) - c.host.Room(object.Backup) - t.passive; bytes > c.host.Settings().Room/32 {
		o := tracked{size: int64(max(1, cmp.Or(u.size, usualSize)))}
		group := solver.Object{Count: float64(bytes) / float64(o.size), Size: float64(o.size), Miss: c.missOf(&o), Copies: 1, MaxCopies: 1}
		group.Rate = cmp.Or(u.rate, c.homes.singles/c.horizon.Span().Seconds())
		t.summary.Add(group)
		next = claim{size: bytes, worth: c.soleWorth(&o, group.Rate)}
	}
	c.room.replace(&u.claim, next)
}
