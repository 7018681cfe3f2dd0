package cobweb

import (
	"math"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/solver"
)

const (
	// An object earns copiesPerQuery replicas for each query after the first
	// few, however cheap room is: a replica should be likely to be used. At
	// provenQueries it has earned any number.
	freeQueries    = 3
	copiesPerQuery = 2
	provenQueries  = 500

	// No holder should get more than holderShare of a mean node's queries from
	// one object, unless that is under minHolderRate a second.
	holderShare   = 0.5
	minHolderRate = 10
	crowdQueries  = 20

	// Below minLifetime a replica would be stale by the time it arrived.
	minLifetime = 2 * time.Second
	// Above longLifetime, keeping replicas fresh costs next to nothing.
	longLifetime = 24 * time.Hour
	// renewalBytes is about what it takes to pass new headers to a replica.
	renewalBytes = 1024
	// bytePrice is the seconds that a byte from the origin is taken to cost when
	// bytes are the objective. It dwarfs any latency.
	bytePrice = 1e-3
	// The least mean latency for so many bytes comes from missing only the largest
	// objects. But theirs are the longest waits, and they hold up all who share the link.
	// So the balanced goal adds tailWeight for each second by which a transfer passes
	// longTransfer times the mean.
	tailWeight, longTransfer = 2, 2
)

// missOf is the seconds that a query costs if it has to leave the zone: for the origin,
// or over the link to another zone.
func (c *policy) missOf(o *tracked) float64 {
	way := c.measured.wayOut(o.far)
	wait, perByte := way.waitAt(o.origin), way.perByte()
	// One wait says more about the queue at that moment than about the object.
	if o.timed > 1 {
		wait = float64(o.wait)
	}
	if c.host.Settings().SaveBytes {
		perByte = bytePrice
	}
	seconds := wait + float64(o.size)*perByte
	if c.host.Settings().Balanced {
		seconds += tailWeight * max(0, float64(o.size)*perByte-longTransfer*way.transfer())
	}
	return seconds * c.origins.surcharge(o.origin)
}

// copiesAt is the expected size of a level's wedge.
func (c *policy) copiesAt(level control.Level) float64 {
	if level == control.NotStored {
		return 0
	}
	if !level.Replicated() {
		return 1
	}
	return max(float64(c.minCopies()), math.Ldexp(c.pricing.terms.Nodes(), -int(level)))
}

// copiesForLoad is how many holders it takes to bear a rate.
func (c *policy) copiesForLoad(o *tracked, rate float64) float64 {
	if o.demand.Evidence() < crowdQueries {
		return 0
	}
	t := c.pricing.terms
	return rate * c.clock.Speed() / max(holderShare*float64(t.Achieved.Queries)/t.Nodes(), minHolderRate)
}

// copiesEarned is the most copies that the queries so far justify. Those that
// exist are paid for.
func (c *policy) copiesEarned(o *tracked) float64 {
	queries := o.demand.Evidence()
	if queries >= provenQueries || queries > freeQueries && c.hasHopTarget() {
		return math.Inf(1)
	}
	return max(1, copiesPerQuery*(queries-freeQueries), c.copiesAt(o.level))
}

// shortLived reports whether replicas would mostly expire unused.
func (o *tracked) shortLived(rate float64) bool {
	return o.described && (o.lifetime < minLifetime || rate*o.lifetime.Seconds() < 1)
}

func (c *policy) tooLarge(o *tracked) bool {
	return o.size > budget.Largest(c.host.Settings().MaxBandwidth)
}

// baseLevel is the level of an object that is placed and earns no more.
func (c *policy) baseLevel(o *tracked) control.Level {
	if c.minCopies() > 1 && !c.tooLarge(o) {
		return control.Fewest
	}
	return control.HomeAlone
}

// objectOf is an object as the solver would see it at a rate.
func (c *policy) objectOf(o *tracked, rate float64) solver.Object {
	s := solver.Object{Rate: rate, Size: float64(o.size), Miss: c.missOf(o), Copies: c.copiesAt(o.level), MaxCopies: 1}
	if !o.shortLived(rate) && !c.tooLarge(o) {
		s.MinCopies, s.MaxCopies = c.copiesForLoad(o, rate), c.copiesEarned(o)
	}
	if s.MinCopies <= 1 {
		s.MinCopies = 0
	}
	if s.MaxCopies >= c.pricing.terms.Nodes() {
		s.MaxCopies = 0
	}
	if o.described && o.lifetime < longLifetime {
		s.Updates = (float64(o.changing) + renewalBytes/s.Size) * min(rate, 1/max(o.lifetime, minLifetime).Seconds())
	}
	return s
}

// forecastOf is an object as the prices should allow for it. Under a hop target,
// one that will soon have earned its copies counts as having them. Otherwise a
// young cluster would fill its disks in making up for objects it has barely met.
func (c *policy) forecastOf(o *tracked) solver.Object {
	rate := c.rateOf(o)
	s := c.objectOf(o, rate)
	if o.level >= control.Fewest && !c.hasHopTarget() {
		if s.Rate = c.keepRate(o); s.Rate > 2*rate {
			s.MaxCopies = 1
		}
	}
	if c.hasHopTarget() && rate*replicaLife > freeQueries && !o.shortLived(rate) && !c.tooLarge(o) {
		s.MaxCopies = 0
	}
	return s
}

// levelAt is the level that the prices give an object, were its rates so many times higher.
func (c *policy) levelAt(o *tracked, times float64) control.Level {
	t, rate := c.pricing.terms, c.rateOf(o)*times
	s := c.objectOf(o, rate)
	option := t.Problem.Choose(&t.Prices, &s)
	if option != solver.NotStored && option < len(t.Problem.Levels)-1 {
		return control.Level(option)
	}
	if s.Rate = c.keepRate(o) * times; t.Problem.Choose(&t.Prices, &s) == solver.NotStored {
		return control.NotStored
	}
	return c.baseLevel(o)
}

// choose keeps an object's level for as long as it is right for some rate within
// the error of the estimate, so that noise moves no bytes.
func (c *policy) choose(o *tracked) control.Level {
	if !c.fits(o.size) {
		return control.NotStored
	}
	level := c.levelAt(o, 1)
	if level == o.level || !o.chosen {
		return level
	}
	band := 1.15 + min(0.5, 1/math.Sqrt(o.demand.Evidence()))
	if c.hasHopTarget() {
		// A target is steered through the prices, which a wide band would blunt.
		band = 1 + (band-1)/2.5
	}
	if level < o.level && c.levelAt(o, 1/band) >= o.level || level > o.level && c.levelAt(o, band) <= o.level {
		return o.level
	}
	return level
}

// replicaWorth is the worth of each copy beyond the home's. Those that load or
// the operator call for are worth as much as the home's own.
func (c *policy) replicaWorth(o *tracked) uint16 {
	rate, levels := c.rateOf(o), c.pricing.terms.Problem.Levels
	home := len(levels) - 1
	if int(o.level) >= home || c.copiesForLoad(o, rate) > 1 {
		return c.homeClaim(o, true).worth
	}
	l := levels[o.level]
	return worthOf(rate*(levels[home].Latency-l.Latency)/max(1, l.Copies-levels[home].Copies), o.size)
}
