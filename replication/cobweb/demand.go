package cobweb

import (
	"cmp"
	"math"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
)

// An object's demand is followed on two time scales, both by the traffic clock. The
// Estimate follows crowds within seconds, and sets the number of copies. The History
// covers days, and keeps the home's copy through the gaps between them. Only the
// History takes in the queries of other zones.

func (c *policy) addQueries(o *tracked, queries uint32) {
	exported := min(queries, uint32(o.exported))
	o.exported -= uint16(exported)
	o.demand.Add(c.clock.Now(), queries-exported)
	if o.history.Add(&c.horizon, float64(queries)); queries > 0 {
		c.noteAsked(o)
	}
}

// inDemand reports whether the object has been asked for more than once.
func (o *tracked) inDemand() bool { return max(o.history.Queries(), o.demand.Evidence()-0.5) > 1.1 }

func (c *policy) discount(o *tracked) float64 {
	if o.inDemand() {
		return 1
	}
	return min(1, c.homes.singles)
}

// rateOf is the object's rate while traffic is as usual.
func (c *policy) rateOf(o *tracked) float64 { return o.demand.Rate() * c.discount(o) }

// presentRate is its rate now, which at night is lower.
func (c *policy) presentRate(o *tracked) float64 { return c.rateOf(o) * c.clock.Speed() }

// keepRate is the rate by which it earns a place at all: that of its history, unless
// it has lately been asked for more often than chance explains.
func (c *policy) keepRate(o *tracked) float64 {
	const deviations, fewQueries = 2, 5
	lasting, lately, queries := o.history.Rate(&c.horizon), o.demand.Rate(), o.demand.Evidence()
	n := o.history.Queries()
	if expected := queries * lasting / lately; lately > lasting && queries < n+1 && queries-1-expected > deviations*math.Sqrt(expected) {
		return lately * c.discount(o)
	}
	// Where objects asked for once tend to come back more than once, a small count
	// is mostly bad luck. The correction fades out by fewQueries.
	if surplus := c.homes.singles - 1; surplus > 0 && n < fewQueries {
		n = max(n, 1)
		return lasting * (1 + surplus*(fewQueries-n)/(fewQueries-1)/n)
	}
	return lasting * c.discount(o)
}

// Demand returns the records of up to n objects, those most in demand.
func (c *policy) Demand(n int) control.Demand {
	if c.restored != nil {
		return *c.restored
	}
	d := control.Demand{Watched: c.horizon.Span(), Objects: make([]control.ObjectDemand, c.homes.len())}
	for i, p := range c.homes.points {
		c.step(i)
		o := &c.homes.values[i]
		d.Objects[i] = control.ObjectDemand{
			Point: p, Size: o.size, Rate: float32(o.demand.Rate()), Evidence: float32(o.demand.Evidence()), Lasting: float32(o.history.Rate(&c.horizon)),
		}
	}
	if len(d.Objects) > n {
		slices.SortFunc(d.Objects, func(a, b control.ObjectDemand) int { return cmp.Compare(b.Lasting, a.Lasting) })
		d.Objects = d.Objects[:n]
	}
	return d
}

// Restore takes the records from before a restart. They are used from the first
// audit on, when the node knows its peers and the prices.
func (c *policy) Restore(d control.Demand) {
	c.restored = &d
	c.horizon.Extend(d.Watched)
}

func (c *policy) useRestored() {
	if c.restored == nil {
		return
	}
	for i, d := range c.restored.Objects {
		c.step(i)
		n := control.Notice{Point: d.Point, Level: control.NotStored, Size: d.Size, Rate: d.Rate, Evidence: d.Evidence, Lasting: d.Lasting}
		if plausible(&n) {
			c.inherit(c.track(d.Point), n)
		}
	}
	c.restored = nil
	c.homes.expedite(c.homes.len())
}
