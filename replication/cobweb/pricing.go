package cobweb

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/solver"
)

const (
	summaryCells = 384
	// A report goes up every reportTicks if it says something new or steers a hop
	// target, and otherwise every refreshTicks, or every idleTicks from a
	// subtree without queries.
	reportTicks  = 2
	refreshTicks = 10
	// One that says nothing new has cells only if they have changed, and once in cellTicks.
	cellTicks = 30
	// A report or terms not renewed within reportExpiry no longer count.
	reportExpiry = 3*idleTicks*control.Interval + 5*time.Second
	maxChildren  = 256
)

// pricing agrees on prices. Reports are merged up a tree to the node with the
// lowest position, which solves the merged summary and sends the terms down.
// Nothing elects that node or depends on it: any node without a parent, or
// without news from it, solves for its own subtree, which is a fair sample.
type pricing struct {
	terms *control.Terms
	// agreed is when terms last came from the parent, and solved when this node
	// last made its own.
	agreed, solved time.Duration
	// lagging is a slow mean of the hops achieved.
	lagging float64
	// cells are those of the subtree, or nil once they have changed. bytes and rate are their sums.
	cells       [][8]float32
	bytes, rate float64
	// unsent is set until they have gone to the parent.
	unsent bool
	// priced is of the report that the node last solved.
	priced totals
	// told are the terms that the children were last sent unasked.
	told     *control.Terms
	parent   string
	children []child
	// sent is of the last report with cells, and brief the ticks that those without
	// have covered since.
	// age counts the ticks since the last of either, and heard is set once the
	// parent has answered it.
	sent       totals
	brief, age int
	heard      bool
}

type child struct {
	id     string
	at     time.Duration
	report *control.Report
	// near is set if the child was in the view, so that its death will be seen.
	near bool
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

// report sends a summary to the parent, and sets prices if nobody else does.
func (c *policy) report() {
	m, now := &c.pricing, c.host.Now()
	m.age++
	if parent := parentIn(c.neighbours.view); parent != m.parent {
		if c.sees(m.parent) {
			c.outbox.to(m.parent).Report = &control.Report{}
		}
		m.parent, m.sent = parent, totals{}
	}
	children := len(m.children)
	m.children = slices.DeleteFunc(m.children, func(k child) bool { return now-k.at > reportExpiry || k.near && !c.sees(k.id) })
	if len(m.children) < children {
		m.cells = nil
	}
	outgrown := m.terms.Nodes() <= float64(len(c.neighbours.view.Peers))
	busy := !c.idle() || slices.ContainsFunc(m.children, func(k child) bool { return k.report.Traffic.Recent.Queries > 0.01 })
	if m.sent.nodes > 0 && !outgrown && m.age < idleTicks && (!busy || m.age%reportTicks != 0) {
		return
	}
	r := c.merged()
	if m.parent == "" || outgrown || m.agreed == 0 || now-m.agreed > reportExpiry {
		c.reprice(r)
	}
	switch {
	case m.totalsOf(r).differ(m.sent):
		m.sent, m.brief = m.totalsOf(r), 0
	case m.age < refreshTicks && !c.hasHopTarget():
		return
	case m.heard && (!busy || !m.unsent || m.brief+m.age < cellTicks):
		r.Cells, r.SameCells = nil, true
		m.brief += m.age
	default:
		m.sent, m.brief = m.totalsOf(r), 0
	}
	m.age, m.heard, m.unsent = 0, false, m.unsent && r.SameCells
	if m.parent != "" {
		c.outbox.to(m.parent).Report = r
	}
}

func (c *policy) sees(peer string) bool {
	_, ok := c.neighbours.view.Peer(peer)
	return ok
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
	addTraffic(&r.Traffic, &c.measured.traffic)
	for _, k := range c.pricing.children {
		r.Nodes += k.report.Nodes
		r.Room += k.report.Room
		r.Bandwidth += k.report.Bandwidth
		if target := k.report.TargetHops; target > 0 {
			r.TargetHops = min(cmp.Or(r.TargetHops, target), target)
		}
		addTraffic(&r.Traffic, &k.report.Traffic)
	}
	if c.pricing.cells == nil {
		c.mergeCells()
	}
	r.Cells = c.pricing.cells
	return r
}

func (c *policy) mergeCells() {
	summary := c.newSummary()
	for _, o := range c.homes.cells {
		summary.Add(o)
	}
	for _, k := range c.pricing.children {
		for _, cell := range k.report.Cells {
			summary.Add(groupOf(cell))
		}
	}
	m := &c.pricing
	m.bytes, m.rate, m.unsent = 0, 0, true
	for _, o := range summary.Objects() {
		m.cells, m.bytes, m.rate = append(m.cells, cellOf(o)), m.bytes+o.Count*o.Size, m.rate+o.Count*o.Rate
	}
}

// totals are the figures of a report by which the prices might move.
type totals struct {
	nodes             int
	room, bytes, rate float64
}

// totalsOf takes the latest of merged's reports.
func (m *pricing) totalsOf(r *control.Report) totals { return totals{r.Nodes, r.Room, m.bytes, m.rate} }

func (a totals) differ(b totals) bool {
	return a.nodes != b.nodes || apart(a.room, b.room) || apart(a.bytes, b.bytes) || apart(a.rate, b.rate)
}

func apart(a, b float64) bool { return math.Abs(a-b) > 0.05*max(a, b) }

func (c *policy) receiveReport(from string, r *control.Report) {
	m := &c.pricing
	i := slices.IndexFunc(m.children, func(k child) bool { return k.id == from })
	if i < 0 && r.SameCells {
		return // Without an answer, the child sends them again.
	}
	if !r.SameCells {
		m.cells = nil
	}
	if i >= 0 {
		if r.SameCells {
			r.Cells = m.children[i].report.Cells
		}
		m.children = slices.Delete(m.children, i, i+1)
	}
	if r.Nodes < 1 || r.Nodes > 1<<maxLevels || len(r.Cells) > summaryCells || len(m.children) >= maxChildren ||
		!validAmounts(r.Room, r.Bandwidth, r.TargetHops) || !validTraffic(&r.Traffic) {
		return
	}
	m.children = append(m.children, child{from, c.host.Now(), r, c.sees(from)})
	c.outbox.to(from).Terms = m.terms
}
