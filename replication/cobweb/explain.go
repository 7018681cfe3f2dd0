package cobweb

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Status costs the same however much the node holds.
func (c *policy) Status() control.Status {
	s := c.status
	s.Terms, s.Tracked, s.OverLimit = c.pricing.terms, c.homes.len(), c.origins.over
	s.Replicas, s.Held, s.Waiting = c.replicas.len(), c.replicas.held, len(c.pulls.queue)+len(c.pulls.active)
	return s
}

// Hottest returns up to n of the objects whose home this node is, by falling rate.
func (c *policy) Hottest(n int) []control.Standing {
	var top []int
	rate := func(i int) float64 { return c.rateOf(&c.homes.values[i]) }
	for i := range c.homes.values {
		c.step(i)
		if c.homes.values[i].size > 0 && (len(top) < n || n > 0 && rate(i) > rate(top[n-1])) {
			at, _ := slices.BinarySearchFunc(top, i, func(a, b int) int { return cmp.Compare(rate(b), rate(a)) })
			top = slices.Insert(top, at, i)[:min(len(top)+1, n)]
		}
	}
	standings := make([]control.Standing, len(top))
	for rank, i := range top {
		standings[rank], _ = c.Explain(c.homes.points[i])
	}
	return standings
}

// Explain returns an object's standing, if this node follows it as its home.
func (c *policy) Explain(p ring.Point) (control.Standing, bool) {
	o := c.homes.get(p)
	if o == nil {
		return control.Standing{}, false
	}
	level := o.level
	if _, _, stored := c.host.Stat(p); !o.chosen && stored {
		level = control.HomeAlone // It has just arrived.
	}
	s := control.Standing{Point: p, Level: level, Copies: c.copiesAt(level), Rate: c.presentRate(o), Size: o.size, Reason: c.reason(p, o)}
	if o.due > 0 && c.worthRenewing(o) {
		s.RenewIn = max(o.due-c.host.Now(), control.Interval)
	}
	return s, true
}

// reason names what holds an object at its level.
func (c *policy) reason(p ring.Point, o *tracked) string {
	rate, copies := c.rateOf(o), c.copiesAt(o.level)
	_, _, stored := c.host.Stat(p)
	switch {
	case !o.chosen:
		return "the home has yet to choose its level"
	case o.level == control.NotStored:
		return "other objects save more for the room that they take, so it is only cached while there is room to spare"
	case !stored:
		return "the home has no copy now, and will keep the next one"
	case c.pricing.terms.Nodes() < 2:
		return "the cluster, or this zone of it, has one node"
	case o.level.Replicated() && c.copiesForLoad(o, rate) > copies/2:
		return "fewer holders would be overloaded by it"
	case o.level == control.Fewest:
		return fmt.Sprintf("--min-copies asks for %d", c.host.Settings().MinCopies)
	case o.level == 0 && c.hasHopTarget():
		return "a copy on every node is among the cheapest ways to reach --target-hops"
	case o.level == 0:
		return "a copy on every node saves more time than its room and traffic cost"
	case o.described && o.key == "":
		return "it may not be given to other nodes"
	case c.tooLarge(o):
		return "one copy would take more than a minute of --max-bandwidth"
	case c.copiesEarned(o) < c.copiesAt(min(o.level, control.Level(len(c.pricing.terms.Problem.Levels)-1))-1):
		return "it has been asked for too few times to earn more copies"
	case o.shortLived(rate):
		return "it expires so soon that replicas would go unused"
	case c.hasHopTarget():
		return "--target-hops is reached more cheaply with copies of other objects"
	}
	return "more copies would save less time than their room and traffic cost"
}
