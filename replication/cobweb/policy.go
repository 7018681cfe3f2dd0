// Package cobweb is the policy that replicates by demand. Each node plays three
// parts. As a home it estimates the rates of its objects, chooses their levels
// and renews them. As a replica it holds what the homes announce. And it passes
// summaries up, and prices down, a tree that spans the ring.
//
// A policy is a deterministic state machine without locks or a clock of its
// own. Route, Keep and Hint only read it, and may be called whenever it is not
// running or is inside a call to its host.
package cobweb

import (
	"time"

	"github.com/cobweb-proxy/cobweb/aggregation"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/replication/internal/longterm"
)

const (
	// A node with nothing to do for quietAfter only does its rounds every
	// idleTicks ticks.
	quietAfter = 30 * time.Second
	idleTicks  = 20
	// After dormantAfter, it sweeps and checks its replicas only every dormantTicks.
	dormantAfter = 15 * time.Minute
	dormantTicks = 300
	// The first audit waits for the view to fill.
	firstAudit = 3
	auditTicks = 3600
)

type policy struct {
	host  control.Host
	ticks int
	// activeAt is when the node last saw a query or a change.
	activeAt   time.Duration
	neighbours neighbours
	outbox     outbox
	room       room

	// clock times demand, and horizon fades its history. fetched is the bytes that
	// have come from origins in this interval.
	clock   longterm.Clock
	horizon longterm.Horizon
	fetched int64
	// restored is the demand from before a restart, until the first audit.
	restored *control.Demand

	counts aggregation.Batch
	// arrived holds this interval's counts for the node's own objects.
	arrived []control.Count
	// accepted is what each peer has reported in this interval, under a CountCap.
	accepted map[countSource]uint64
	measured measurements
	router   router
	pricing  pricing

	homes    homes
	renewals renewals
	origins  origins
	replicas replicas
	pulls    pulls
	repair   repair

	status control.Status
}

// New returns the policy for one node. It is a replication.Active.
func New(host control.Host) lookup.Placement {
	c := &policy{host: host, homes: homes{limit: maxTracked, singles: 1}}
	c.counts.Step = c.step
	c.updateView()
	c.fitRoom()
	c.setPrices(c.merged())
	return c
}

// Tick runs one round.
func (c *policy) Tick() {
	c.ticks++
	c.status.Decided += int64(c.homes.len())
	c.updateView()
	c.host.DrainHits(c.count)
	c.accepted, c.homes.described = nil, 0
	c.measured.tick()
	c.origins.tick(c.originShare())
	c.fitRoom()
	c.counts.Flush(c.neighbours.view, c.deliver)
	c.takeCounts()
	c.decideTouched()
	c.renewDue()
	if c.ticks%auditTicks == firstAudit {
		c.audit()
	}
	if !c.idle() || c.ticks%dormantTicks == 0 || c.ticks%idleTicks == 0 && c.host.Now()-c.activeAt < dormantAfter {
		c.sweepHomes()
		c.sweepReplicas()
		c.sendDigest()
	}
	c.report()
	c.startPulls()
	c.outbox.flush(c.host)
}

// Receive takes in a peer's message.
func (c *policy) Receive(from string, m *control.Message) {
	c.updateView()
	c.receiveCounts(from, m.Counts)
	for i := range m.Notices {
		c.receiveNotice(from, &m.Notices[i])
	}
	for i := range m.Handovers {
		c.receiveHandover(&m.Handovers[i])
	}
	if m.Report != nil {
		c.receiveReport(from, m.Report)
	}
	if m.Terms != nil {
		c.receiveTerms(from, m.Terms)
	}
	if m.Digest != nil {
		c.receiveDigest(from, m.Digest)
	}
	if m.Listing != nil {
		c.receiveListing(from, m.Listing)
	}
	c.startPulls()
	c.outbox.flush(c.host)
}

// step lets requests go first now and then in a long loop. They only read the
// policy, so the loop's pointers and indexes stay good.
func (c *policy) step(i int) {
	if control.Stride(i) {
		c.host.Yield()
	}
}

func (c *policy) markActive() { c.activeAt = c.host.Now() }

func (c *policy) idle() bool { return c.host.Now()-c.activeAt > quietAfter }

// hasHopTarget reports whether the goal is the least storage, which rules out keeping
// a copy merely because there is room.
func (c *policy) hasHopTarget() bool { return c.pricing.terms.TargetHops > 0 }

// audit takes charge of Placed objects that no record covers, as after a restart.
func (c *policy) audit() {
	c.useRestored()
	for _, p := range c.host.Placed() {
		size, _, ok := c.host.Stat(p)
		switch {
		case !ok || c.homes.get(p) != nil || c.replicas.get(p) != nil:
		case c.neighbours.Contains(p):
			c.restoreHome(p, size)
		case !c.restoreReplica(p, size):
			c.host.SetClass(p, object.Passive)
		}
	}
}

// place gives a stored copy its class, and its worth if that is Placed. It spares
// the store the calls that would change nothing.
func (c *policy) place(p ring.Point, is, want object.Class, of *claim) {
	if is != want {
		c.host.SetClass(p, want)
	}
	if want == object.Placed && (is != want || !of.ranked) {
		c.rank(p, of)
	}
}

// rank tells the store a copy's worth. Until then a new copy outlasts all others.
func (c *policy) rank(p ring.Point, of *claim) {
	c.host.SetWorth(p, of.worth)
	of.ranked = true
}
