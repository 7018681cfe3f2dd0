package cobweb

import (
	"math"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/solver"
)

const (
	// The solver plans for these shares of the budgets. The room that is left is
	// the passive cache; the bandwidth, for control messages and crowds.
	plannedRoom      = 0.95
	plannedBandwidth = 0.7
	// The balanced goal plans for balancedRoom, and may fetch extraBytes more than the
	// fewest. Going by counts saves a few percent on a plain cache, and this spends them.
	balancedRoom = placedShare
	extraBytes   = 0.05
	// A replica costs upkeep bytes a second in digests, and the cost of making it
	// is spread over replicaLife seconds.
	upkeep      = 0.05
	replicaLife = 300
	// Prices stand for repriceQueries queries, unless the summary changes.
	repriceQueries = 200
	// correction is the share of its error that a hop target makes up each second.
	// The trend of the hops is taken over trendSeconds.
	correction   = 0.05
	trendSeconds = 15
)

// extraBytes is the solver's limit on the bytes from origins, if the goal has one.
func (c *policy) extraBytes(targetHops float64) float64 {
	if c.host.Settings().Balanced && targetHops == 0 {
		return extraBytes
	}
	return 0
}

// reprice solves a report, unless it is much like the last and few queries have come
// since. The terms then only take in what was achieved.
func (c *policy) reprice(r *control.Report) {
	m := &c.pricing
	age := c.host.Now() - m.solved
	if r.TargetHops > 0 || c.hasHopTarget() || m.agreed > m.solved || m.totalsOf(r).differ(m.priced) || m.terms.Nodes() <= float64(len(c.neighbours.view.Peers)) ||
		age.Seconds()*float64(r.Traffic.Recent.Queries) >= repriceQueries {
		c.setPrices(r)
		return
	}
	t := *m.terms
	t.Achieved = r.Traffic.Recent
	m.terms = &t
}

// setPrices solves a report, and adopts the result.
func (c *policy) setPrices(r *control.Report) {
	m, now := &c.pricing, c.host.Now()
	var traffic control.Traffic
	addTraffic(&traffic, &r.Traffic)
	nodes := float64(max(r.Nodes, len(c.neighbours.view.Peers)+1))
	t := &control.Terms{TargetHops: r.TargetHops, Achieved: traffic.Recent, Problem: solver.Problem{
		Levels:   levelsOf(&traffic, nodes, float64(max(1, c.host.Settings().MinCopies)), &c.neighbours),
		Transfer: float64(traffic.Seconds) / (float64(traffic.Bytes) + priorBytes), Upkeep: upkeep, Life: replicaLife,
		Storage: plannedRoom * r.Room, Bandwidth: plannedBandwidth * r.Bandwidth, TargetHops: r.TargetHops,
		ExtraBytes: c.extraBytes(r.TargetHops),
	}}
	if t.Problem.ExtraBytes > 0 {
		t.Problem.Storage = balancedRoom * r.Room
	}
	if t.TargetHops > 0 {
		t.Problem.TargetHops = m.aim(t, (now - m.solved).Seconds())
	}
	groups := make([]solver.Object, len(r.Cells))
	for i, cell := range r.Cells {
		groups[i] = groupOf(cell)
	}
	var err error
	if t.Prices, t.Forecast, err = t.Problem.Price(groups); err == nil || m.terms == nil {
		m.solved, m.priced = now, m.totalsOf(r)
		c.adopt(t)
	}
}

// aim returns the hop count to ask of the solver. Estimates flatter the objects
// that were chosen, and levels lag, so it aims off by as much as its forecasts
// have been wrong.
func (m *pricing) aim(t *control.Terms, elapsed float64) float64 {
	old, achieved := m.terms, t.MeanHops()
	if old == nil || old.TargetHops != t.TargetHops || t.Achieved.Queries < 1 || old.Forecast.Storage == 0 {
		m.lagging = math.Inf(1)
		return t.TargetHops
	}
	// Where the hops are still moving, only the error that will be left counts.
	// Correcting the rest would overshoot, and make copies that aren't needed.
	m.lagging = min(m.lagging, 2*achieved)
	heading := 2*achieved - m.lagging
	m.lagging += (achieved - m.lagging) * min(1, elapsed/trendSeconds)
	aim := old.Problem.TargetHops
	wanted := t.TargetHops + old.Forecast.Hops - aim
	wrong := min(max(wanted, min(achieved, heading)), max(achieved, heading)) - wanted
	wrong = min(max(wrong, -t.TargetHops/20), t.TargetHops/20)
	aim -= wrong * min(0.5, correction*elapsed)
	return min(max(aim, 0.7*t.TargetHops), 1.3*t.TargetHops)
}

// adopt puts terms in force, and passes them down at once if they are news.
func (c *policy) adopt(t *control.Terms) {
	m := &c.pricing
	m.terms = t
	news := m.told == nil || m.told.Nodes() != t.Nodes() || m.told.TargetHops != t.TargetHops
	for k := 0; !news && k < len(t.Prices.Keep); k++ {
		news = apart(t.Prices.Keep[k], m.told.Prices.Keep[k]) || apart(t.Prices.Spread[k], m.told.Prices.Spread[k])
	}
	if news {
		m.told = t
		for _, k := range m.children {
			c.outbox.to(k.id).Terms = t
		}
	}
}

func (c *policy) receiveTerms(from string, t *control.Terms) {
	if _, _, err := t.Problem.Price(nil); err != nil || from != c.pricing.parent ||
		!validAmounts(t.TargetHops, t.Prices.Origin) || !validTraffic(&control.Traffic{Recent: t.Achieved}) {
		return
	}
	c.pricing.heard = true
	// Terms for fewer nodes than this one can see were made before it joined.
	if t.Nodes() > float64(len(c.neighbours.view.Peers)) {
		c.pricing.agreed = c.host.Now()
		c.adopt(t)
	}
}
