package cobweb

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/control"
	"github.com/cobweb-proxy/cobweb/internal/ring"
	"github.com/cobweb-proxy/cobweb/solver"
)

const (
	summaryCells = 384
	// A report goes up every reportTicks if it says something new, and otherwise
	// every refreshTicks, or every restingTicks from a subtree without queries.
	reportTicks  = 2
	refreshTicks = 10
	// A report or terms not renewed for silence no longer count.
	silence     = 3*restingTicks*control.Interval + 5*time.Second
	maxChildren = 256

	// The solver plans for these shares of the budgets. The room that is left is
	// the passive cache; the bandwidth, for control messages and crowds.
	plannedRoom      = 0.95
	plannedBandwidth = 0.7
	// A replica costs upkeep bytes a second in digests, and the cost of making it
	// is spread over replicaLife seconds.
	upkeep      = 0.05
	replicaLife = 300
	// correction is the share of its error that a hop target makes up each tick.
	correction = 0.02
)

// market agrees on prices. Reports are merged up a tree to the node with the
// lowest position, which solves the merged summary and sends the terms down.
// Nothing elects that node or depends on it: any node without a parent, or
// without news from it, solves for its own subtree, which is a fair sample.
type market struct {
	terms *control.Terms
	// agreed is when terms last came from the parent, and solved when this node
	// last made its own.
	agreed, solved time.Duration
	// told are the terms that the children were last sent unasked.
	told     *control.Terms
	parent   string
	children []child
	// sent is the last report, and age counts the ticks since.
	sent *control.Report
	age  int
}

type child struct {
	id     string
	at     time.Duration
	report *control.Report
}

// parentIn returns the lowest peer in the smallest subtree that has a lower one,
// taking four bits at a time. That bounds both depth and fan-in by O(log N).
func parentIn(v *ring.View) string {
	best, digits := &v.Self, -1
	for i := range v.Peers {
		m := &v.Peers[i]
		if d := v.Self.Position.Shared(m.Position) / 4; m.Position < v.Self.Position && (d > digits || d == digits && m.Position < best.Position) {
			best, digits = m, d
		}
	}
	if digits < 0 {
		return ""
	}
	return best.ID
}

// trade reports to the parent, and sets prices if nobody else does.
func (c *policy) trade() {
	m, now := &c.market, c.host.Now()
	m.age++
	if parent := parentIn(c.place.view); parent != m.parent {
		if _, alive := c.place.view.Peer(m.parent); alive {
			c.outbox.to(m.parent).Report = &control.Report{}
		}
		m.parent, m.sent = parent, nil
	}
	m.children = slices.DeleteFunc(m.children, func(k child) bool { return now-k.at > silence })
	outgrown := m.terms.Nodes() <= float64(len(c.place.view.Peers))
	busy := !c.resting() || slices.ContainsFunc(m.children, func(k child) bool { return k.report.Traffic.Recent.Queries > 0.01 })
	if m.sent != nil && !outgrown && m.age < restingTicks && (!busy || m.age%reportTicks != 0) {
		return
	}
	r := c.merged()
	if m.parent == "" || outgrown || m.agreed == 0 || now-m.agreed > silence {
		c.setPrices(r)
	}
	if m.sent == nil || m.age >= refreshTicks || differs(r, m.sent) {
		m.sent, m.age = r, 0
		if m.parent != "" {
			c.outbox.to(m.parent).Report = r
		}
	}
}

func cellOf(o solver.Object) [8]float32 {
	return [8]float32{
		float32(o.Count), float32(o.Rate), float32(o.Size), float32(o.Updates),
		float32(o.Miss), float32(o.Copies), float32(o.MinCopies), float32(o.MaxCopies),
	}
}

func groupOf(c [8]float32) solver.Object {
	return solver.Object{
		Count: float64(c[0]), Rate: float64(c[1]), Size: float64(c[2]), Updates: float64(c[3]),
		Miss: float64(c[4]), Copies: float64(c[5]), MinCopies: float64(c[6]), MaxCopies: float64(c[7]),
	}
}

// merged is the report of this node's subtree.
func (c *policy) merged() *control.Report {
	s := c.host.Settings()
	r := &control.Report{Nodes: 1, Room: float64(s.Room), Bandwidth: float64(s.MaxBandwidth), TargetHops: s.TargetHops}
	addTraffic(&r.Traffic, &c.gauge.traffic)
	summary := solver.NewSummary(summaryCells)
	for _, o := range c.homes.cells {
		summary.Add(o)
	}
	for _, k := range c.market.children {
		r.Nodes += k.report.Nodes
		r.Room += k.report.Room
		r.Bandwidth += k.report.Bandwidth
		if target := k.report.TargetHops; target > 0 {
			r.TargetHops = min(cmp.Or(r.TargetHops, target), target)
		}
		addTraffic(&r.Traffic, &k.report.Traffic)
		for _, cell := range k.report.Cells {
			summary.Add(groupOf(cell))
		}
	}
	for _, o := range summary.Objects() {
		r.Cells = append(r.Cells, cellOf(o))
	}
	return r
}

// differs reports whether a report might move the prices.
func differs(a, b *control.Report) bool {
	totals := func(r *control.Report) (bytes, rate float64) {
		for _, cell := range r.Cells {
			o := groupOf(cell)
			bytes, rate = bytes+o.Count*o.Size, rate+o.Count*o.Rate
		}
		return bytes, rate
	}
	aBytes, aRate := totals(a)
	bBytes, bRate := totals(b)
	return a.Nodes != b.Nodes || apart(a.Room, b.Room) || apart(aBytes, bBytes) || apart(aRate, bRate)
}

func apart(a, b float64) bool { return math.Abs(a-b) > 0.05*max(a, b) }

func (c *policy) setPrices(r *control.Report) {
	m, now := &c.market, c.host.Now()
	var traffic control.Traffic
	addTraffic(&traffic, &r.Traffic)
	nodes := float64(max(r.Nodes, len(c.place.view.Peers)+1))
	t := &control.Terms{TargetHops: r.TargetHops, Achieved: traffic.Recent, Problem: solver.Problem{
		Levels:   levelsOf(&traffic, nodes, c.place.view),
		Transfer: float64(traffic.Seconds) / (float64(traffic.Bytes) + priorBytes), Upkeep: upkeep, Life: replicaLife,
		Storage: plannedRoom * r.Room, Bandwidth: plannedBandwidth * r.Bandwidth, TargetHops: r.TargetHops,
	}}
	// Estimates flatter the objects that were chosen, and levels lag. The solver
	// aims off by as much as its forecasts have been wrong.
	if old := m.terms; old != nil && old.TargetHops == t.TargetHops && t.TargetHops > 0 {
		aim := old.Problem.TargetHops
		if t.Achieved.Queries >= 1 && old.Forecast.Storage > 0 {
			wrong := float64(t.Achieved.Hops/t.Achieved.Queries) - old.Forecast.Hops
			aim += (t.TargetHops - wrong - aim) * min(0.25, correction*(now-m.solved).Seconds())
		}
		t.Problem.TargetHops = min(max(aim, 0.7*t.TargetHops), 1.3*t.TargetHops)
	}
	groups := make([]solver.Object, len(r.Cells))
	for i, cell := range r.Cells {
		groups[i] = groupOf(cell)
	}
	var err error
	if t.Prices, t.Forecast, err = t.Problem.Price(groups); err == nil || m.terms == nil {
		m.solved = now
		c.adopt(t)
	}
}

// adopt puts terms in force, and passes them down at once if they are news.
func (c *policy) adopt(t *control.Terms) {
	m := &c.market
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

func (c *policy) receiveReport(from string, r *control.Report) {
	m := &c.market
	m.children = slices.DeleteFunc(m.children, func(k child) bool { return k.id == from })
	if r.Nodes < 1 || r.Nodes > 1<<maxLevels || len(r.Cells) > summaryCells || len(m.children) >= maxChildren ||
		!amounts(r.Room, r.Bandwidth, r.TargetHops) || !soundTraffic(&r.Traffic) {
		return
	}
	m.children = append(m.children, child{from, c.host.Now(), r})
	c.outbox.to(from).Terms = m.terms
}

func (c *policy) receiveTerms(from string, t *control.Terms) {
	// Terms for fewer nodes than this one can see were made before it joined.
	if _, _, err := t.Problem.Price(nil); err != nil || from != c.market.parent || t.Nodes() <= float64(len(c.place.view.Peers)) {
		return
	}
	c.market.agreed = c.host.Now()
	c.adopt(t)
}
