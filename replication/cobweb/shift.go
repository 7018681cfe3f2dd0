package cobweb

import "time"

// Most objects are asked for too seldom to show that their demand has changed. The
// favourites, those in steady demand, show it within seconds and stand for the rest.
// When most have fallen silent and others have risen, all history is out of date.
const (
	// A favourite has favouriteQueries, at a rate that has held for steadyShare of the
	// time that histories cover. A lesson or a crowd is too brief.
	favouriteQueries = 16
	steadyShare      = 0.6
	// It is overdue after overdueGaps of its usual gaps, as one in twenty is by chance.
	overdueGaps = 3
	minOverdue  = 6
	// An object has risen if risenQueries came at risenFactor times its lasting rate.
	// It takes one for each overduePerRisen favourites. A scan brings none.
	risenQueries, risenFactor = 8, 3
	overduePerRisen           = 8
	// shiftKeeps is the share of each history that outlasts a shift. It takes about
	// that share of their time to see one.
	shiftKeeps = 1.0 / 16
)

// census is what a sweep has seen of the favourites.
type census struct{ favourites, overdue, risen int }

// noteAsked is called when queries have been added to an object's demand.
func (c *policy) noteAsked(o *tracked) {
	lately := o.demand.Rate()
	o.asked = uint32(c.clock.Now() / time.Second)
	o.favourite = o.demand.Evidence() >= favouriteQueries && 2*lately >= o.history.Rate(&c.horizon) &&
		o.history.Queries() >= steadyShare*lately*c.horizon.Watched().Seconds()
}

func (c *policy) takeCensus(of *census, o *tracked) {
	lasting, lately := o.history.Rate(&c.horizon), o.demand.Rate()
	// Counts come once a second, so a gap of less can't be seen.
	idle := float64(uint32(c.clock.Now()/time.Second)-o.asked) - 1
	switch {
	case o.favourite && o.asked > c.homes.shifted:
		if of.favourites++; min(lasting, 1)*idle > overdueGaps {
			of.overdue++
		}
	case o.demand.Evidence() >= risenQueries && lately > risenFactor*lasting && lately*idle < overdueGaps:
		of.risen++
	}
}

// followShift fades all history if a whole census shows that popularity has moved.
func (c *policy) followShift(of census) {
	if of.overdue >= minOverdue && 2*of.overdue > of.favourites && of.risen*overduePerRisen >= of.overdue {
		c.horizon.Forget(shiftKeeps)
		c.homes.shifted = uint32(c.clock.Now() / time.Second)
		c.homes.expedite(c.homes.len())
	}
}
