package cobweb

import (
	"math"
	"time"

	"github.com/cobweb-proxy/cobweb/aggregation"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/replication/internal/longterm"
	"github.com/cobweb-proxy/cobweb/solver"
)

const (
	// maxTracked bounds the objects that a home follows. The rest stay Passive.
	maxTracked = 1 << 17
	// maxDescribed bounds the objects that one tick describes merely in case they
	// need renewing.
	maxDescribed = 256
	// worthDrift is the change in worth, a factor of four, that replicas are told of.
	worthDrift = 8
)

// homes holds the objects whose home this node is.
type homes struct {
	table[tracked]
	limit int
	// described counts the objects described since the last tick.
	described int
	// touched lists objects that came from the origin since the last tick.
	touched []ring.Point
	tally   tally
	// cells sums up the last whole sweep.
	cells     []solver.Object
	untracked untracked
	// singles is the Good-Turing estimate of how often an object that was asked for
	// once will be asked for in as long again. It is what keeps a scan from
	// outbidding the objects in real demand.
	singles float64
	// originPrice is that of a byte from the origin, as the worths of the copies have it.
	originPrice float64
	// shifted is when popularity last moved, in seconds by the traffic clock.
	shifted uint32
}

// tracked is a home's record of one object. It outlives the stored copy, so that
// an object can earn its way back.
type tracked struct {
	demand  aggregation.Estimate
	history longterm.History
	// decided is the demand when its level was last considered.
	decided struct{ rate, queries float32 }
	size    int64
	claim   claim
	// key and lifetime are known once the object is described. That may read the
	// disk, so it is left until the object might be replicated or renewed.
	key      string
	lifetime time.Duration
	// due is when to renew it, or zero.
	due time.Duration
	// wait is the delay of a miss in seconds, and changing the share of renewals
	// that found a new body.
	wait, changing float32
	origin         uint32
	edition        uint32
	// exported counts the queries from other zones that have yet to be added.
	exported uint16
	level    control.Level
	// timed counts the fetches behind wait, up to two.
	timed uint8
	// far is set if it last came from another zone, and not from the origin.
	far bool
	// class is that of the home's copy when it was last decided, or Spare for none.
	class object.Class
	// announced is the worth that the replicas were last told.
	announced uint8
	// awaited is the tick until which the former home's copy is expected.
	awaited int32
	// asked is the second of its last query, by the traffic clock, and favourite says
	// whether its demand was steady then.
	asked     uint32
	favourite bool
	// chosen is set once the level is more than a default, and fetched while the
	// replicas have yet to hear of a new edition.
	described, chosen, fetched bool
}

func (c *policy) newTracked() tracked {
	return tracked{demand: aggregation.NewEstimate(c.clock.Now(), 0, c.horizon.Span()), level: control.NotStored, changing: 0.1}
}

// track returns the record of an object, making one if need be.
func (c *policy) track(p ring.Point) *tracked {
	if o := c.homes.get(p); o != nil {
		return o
	}
	if c.homes.len() >= c.homes.limit {
		c.untrackColdest()
	}
	o := c.homes.add(p, c.newTracked())
	if r := c.replicas.get(p); r != nil {
		c.inherit(o, r.notice(p))
		c.dropReplica(p, r)
	}
	return o
}

// untrackColdest makes room in the table at the cost of the coldest of a few records.
func (c *policy) untrackColdest() {
	const sample = 8
	h := &c.homes
	coldest, least := 0, math.Inf(1)
	for range sample {
		i := int(c.host.Random() * float64(h.len()))
		if rate := c.keepRate(&h.values[i]); rate < least {
			coldest, least = i, rate
		}
	}
	p := h.points[coldest]
	h.untracked.note(least, h.values[coldest].size)
	c.setLevel(p, &h.values[coldest], control.NotStored)
	c.host.SetClass(p, object.Passive)
	c.untrack(p, &h.values[coldest])
}

func (c *policy) untrack(p ring.Point, o *tracked) {
	c.room.replace(&o.claim, claim{})
	c.homes.remove(p)
}

// decide sets an object's level, and makes the store and the wedge agree with it.
func (c *policy) decide(p ring.Point, o *tracked) {
	size, class, stored := c.host.Stat(p)
	if stored {
		o.size = size
	}
	if stored || int32(c.ticks) >= o.awaited {
		o.awaited = 0
	}
	if o.size == 0 {
		return
	}
	o.decided.rate, o.decided.queries = float32(o.demand.Rate()), float32(o.demand.Evidence())
	level := c.choose(o)
	if stored && !o.described && (level.Replicated() || o.demand.Evidence() > freeQueries && c.homes.described < maxDescribed) {
		c.homes.described++
		c.describe(p, o)
		level = c.choose(o)
	}
	if o.awaited == 0 && (!stored || o.key == "") {
		level = max(level, control.HomeAlone)
	}
	c.setLevel(p, o, level)
	c.room.replace(&o.claim, c.homeClaim(o, stored))
	if stored {
		o.class = c.classOf(o.claim)
		c.place(p, class, o.class, &o.claim)
	} else {
		o.class = object.Spare
	}
}

func (c *policy) homeClaim(o *tracked, wanted bool) claim {
	if !wanted {
		return claim{}
	}
	return claim{size: o.size, worth: c.soleWorth(o, c.keepRate(o))}
}

// soleWorth is the worth of the only copy of an object.
func (c *policy) soleWorth(o *tracked, rate float64) uint16 {
	return worthOf(rate*(c.missOf(o)+float64(o.size)*c.homes.originPrice), o.size)
}

// classOf is the class of the home's copy, given its claim.
func (c *policy) classOf(wanted claim) object.Class {
	if wanted.size == 0 || !c.room.keeps(wanted) {
		return object.Passive
	}
	return object.Placed
}

// setLevel tells the wedge, old and new, of whatever it doesn't know yet.
func (c *policy) setLevel(p ring.Point, o *tracked, level control.Level) {
	old, news := o.level, o.fetched
	if level != old && o.chosen {
		c.status.LevelChanges++
	}
	o.level, o.chosen, o.fetched = level, true, false
	widest := min(old, level)
	if !widest.Replicated() {
		return
	}
	n := control.Notice{Point: p, Level: level}
	if level.Replicated() {
		n = c.noticeOf(p, o)
		news = news || max(n.Worth, o.announced)-min(n.Worth, o.announced) >= worthDrift
	}
	if news || level != old {
		n.Depth, o.announced = uint8(widest), n.Worth
		c.announce(n)
	}
}

// announce sends a notice down the wedge of its Depth, and straight to the next
// homes that lie outside.
func (c *policy) announce(n control.Notice) {
	nb, wedge := &c.neighbours, control.Level(n.Depth)
	centre := nb.view.Centre(n.Point)
	if wedge.Includes(nb.Position, centre) {
		c.forward(n)
	}
	n.Depth = passedOn
	for _, next := range nextHomes(nb.view, n.Point, c.minCopies()) {
		if !wedge.Includes(next.Position, centre) {
			m := c.outbox.to(next.ID)
			m.Notices = append(m.Notices, n)
		}
	}
}

func (c *policy) noticeOf(p ring.Point, o *tracked) control.Notice {
	rate := c.rateOf(o)
	return control.Notice{
		Point: p, Level: o.level, Key: o.key, Size: o.size, Edition: o.edition, Rate: float32(rate),
		Worth: uint8(c.replicaWorth(o) / coarse), Urgent: c.copiesForLoad(o, rate) > 1, Lacking: o.awaited > 0,
	}
}

func (c *policy) decideTouched() {
	for _, p := range c.homes.touched {
		if o := c.homes.get(p); o != nil && o.fetched {
			c.decide(p, o)
		}
	}
	c.homes.touched = nil
}
