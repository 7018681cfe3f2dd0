package cobweb

import (
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
)

const (
	// What was achieved is a mean over about recentTicks. What a level costs
	// changes more slowly, and is a mean over about steadyTicks.
	recentTicks = 8
	steadyTicks = 30
	// What a miss costs is a mean over about recentFetches.
	recentFetches = 64
	// maxLevels allows for a million nodes.
	maxLevels = 20
	// Before anything is measured, these stand in: seconds for a hop and for the
	// origin's first byte, and priorBytes moved in no time.
	priorHop    = 0.001
	priorOrigin = 0.1
	priorBytes  = 1 << 20
)

// measurements covers the lookups that leave this node.
type measurements struct {
	// now holds the interval under way.
	now     control.Lookups
	traffic control.Traffic
	// These are the node's own fetches from origins, and from other zones.
	origin, far fetches
}

// fetches holds fading sums over the fetches by one way out of the zone.
type fetches struct {
	count, waited, bytes, seconds float64
	// waits has the mean of the last few waits for each origin.
	waits map[uint32]float64
}

func (g *measurements) wayOut(far bool) *fetches {
	if far {
		return &g.far
	}
	return &g.origin
}

// Observe learns from a finished lookup.
func (c *policy) Observe(a lookup.Arrival) {
	c.updateView()
	if (a.Peer == "" || a.Far && c.neighbours.Contains(a.Point)) && (!a.Renewed || a.Changed) {
		c.measured.wayOut(a.Far).add(&a)
	}
	// At the home, a copy from a peer is one that the peer had to fetch itself, or another zone's.
	if c.neighbours.Contains(a.Point) {
		c.observeFetch(&a)
	} else if r := c.replicas.get(a.Point); r != nil {
		c.rank(a.Point, &r.claim)
	}
	if a.Background {
		return
	}
	if !a.Relayed {
		c.measured.now.Hops += float32(a.Hops)
		c.measured.now.Seconds += float32(a.Wait.Seconds())
	}
	if a.Peer == "" || a.Origin || a.Far {
		return
	}
	if a.Hops == 1 {
		c.router.time(a.Peer, a.Wait, c.host.Now())
	}
	if len(a.Hint) > 0 {
		level := control.Level(a.Hint[0])
		c.router.learn(a.Point, level, c.host.Now())
		if !a.Relayed {
			c.measured.lookup(level, &a)
		}
	}
}

func (g *fetches) add(a *lookup.Arrival) {
	const keep = 1 - 1.0/recentFetches
	origin, wait := originOf(a.Key), a.Wait.Seconds()
	if old, known := g.waits[origin]; known {
		wait = old + (wait-old)*2/recentFetches
	} else if g.waits == nil || len(g.waits) >= maxOrigins {
		g.waits = map[uint32]float64{}
	}
	g.waits[origin] = wait
	g.count, g.waited = g.count*keep+1, g.waited*keep+a.Wait.Seconds()
	g.bytes, g.seconds = g.bytes*keep+float64(a.Size), g.seconds*keep+max(0, a.Elapsed-a.Wait).Seconds()
}

// waitAt is the seconds until an origin's first byte.
func (g *fetches) waitAt(origin uint32) float64 {
	if wait, known := g.waits[origin]; known {
		return wait
	}
	return g.wait()
}

func (g *fetches) wait() float64    { return (g.waited + priorOrigin) / (g.count + 1) }
func (g *fetches) perByte() float64 { return g.seconds / (max(0, g.bytes) + priorBytes) }

// transfer is the seconds that the mean body takes.
func (g *fetches) transfer() float64 { return g.seconds / max(1, g.count) }

func (g *measurements) lookup(level control.Level, a *lookup.Arrival) {
	slot := 0
	if level < maxLevels {
		slot = int(level) + 1
	}
	addLookups(slotOf(&g.traffic, slot), control.Lookups{Queries: 1, Hops: float32(a.Hops), Seconds: float32(a.Wait.Seconds())}, 1)
	g.traffic.Bytes += float32(max(0, a.Size))
	g.traffic.Seconds += float32(max(0, a.Elapsed-a.Wait).Seconds())
}

func (g *measurements) tick() {
	t := &g.traffic
	addLookups(&t.Recent, t.Recent, -1.0/recentTicks)
	addLookups(&t.Recent, g.now, float32(1/(recentTicks*control.Interval.Seconds())))
	g.now = control.Lookups{}
	for i := range t.ByLevel {
		addLookups(&t.ByLevel[i], t.ByLevel[i], -1.0/steadyTicks)
	}
	t.Bytes -= t.Bytes / steadyTicks
	t.Seconds -= t.Seconds / steadyTicks
}

func slotOf(t *control.Traffic, slot int) *control.Lookups {
	for len(t.ByLevel) <= slot {
		t.ByLevel = append(t.ByLevel, control.Lookups{})
	}
	return &t.ByLevel[slot]
}

func addLookups(sum *control.Lookups, l control.Lookups, times float32) {
	sum.Queries += l.Queries * times
	sum.Hops += l.Hops * times
	sum.Seconds += l.Seconds * times
}

func addTraffic(sum, t *control.Traffic) {
	addLookups(&sum.Recent, t.Recent, 1)
	for i, l := range t.ByLevel {
		addLookups(slotOf(sum, i), l, 1)
	}
	sum.Bytes += t.Bytes
	sum.Seconds += t.Seconds
}

func validTraffic(t *control.Traffic) bool {
	invalid := func(l control.Lookups) bool {
		return !validAmounts(float64(l.Queries), float64(l.Hops), float64(l.Seconds))
	}
	return len(t.ByLevel) <= maxLevels+1 && validAmounts(float64(t.Bytes), float64(t.Seconds)) &&
		!invalid(t.Recent) && !slices.ContainsFunc(t.ByLevel, invalid)
}

// validAmounts reports whether a peer's numbers are safe to sum.
func validAmounts(values ...float64) bool {
	return !slices.ContainsFunc(values, func(v float64) bool { return !(v >= 0 && v <= 1e21) })
}
