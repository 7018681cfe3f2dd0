package cobweb

import (
	"math"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	maxReplicas = 1 << 18
	// A failed copy is tried again after 2^failures ticks, up to 2^maxBackoff.
	maxBackoff = 10
	// passedOn is the depth of a replica whose notice is not waiting to go on.
	passedOn = math.MaxUint8
)

// replicas holds the objects in whose wedge this node is, other than as home.
type replicas struct {
	table[replica]
	held int
	// declined counts the replicas turned down in the sweep under way, and
	// crowded is what the node's card says of the last.
	declined int
	crowded  bool
}

type replica struct {
	key     string
	size    int64
	claim   claim
	rate    float32
	edition uint32
	// noticed is the tick of the last notice, and retry that of the next attempt.
	noticed, retry int32
	level          control.Level
	// depth is that of a notice which goes on once the copy is here, so that the
	// nodes below can take it from this one.
	depth, failures uint8
	state           state
	urgent          bool
}

type state uint8

const (
	lacking state = iota
	coming
	held
)

func (r *replica) notice(p ring.Point) control.Notice {
	return control.Notice{
		Point: p, Level: r.level, Depth: r.depth, Key: r.key, Size: r.size, Edition: r.edition,
		Rate: r.rate, Worth: uint8(r.claim.worth / coarse), Urgent: r.urgent, Lacking: r.state != held,
	}
}

func (s *replicas) set(r *replica, next state) {
	if r.state == held {
		s.held--
	}
	if r.state, r.claim.ranked = next, false; next == held {
		s.held++
	}
}

// record brings a replica's record up to a notice. It returns nil if there can be none.
func (c *policy) record(n *control.Notice) *replica {
	r := c.replicas.get(n.Point)
	if r == nil {
		if c.replicas.len() >= maxReplicas {
			return nil
		}
		r = c.replicas.add(n.Point, replica{depth: passedOn})
	}
	if r.edition != n.Edition {
		c.replicas.set(r, lacking)
		r.failures = 0
	}
	r.key, r.rate, r.edition, r.level, r.urgent, r.noticed = n.Key, n.Rate, n.Edition, n.Level, n.Urgent, int32(c.ticks)
	// One that can't fit is recorded all the same, for the peers that check with this node.
	next := claim{worth: uint16(n.Worth)*coarse + coarse/2}
	if r.size = n.Size; c.fits(r.size) {
		next.size = r.size
	}
	c.room.replace(&r.claim, next)
	return r
}

// holdReplica records a replica whose copy is already here.
func (c *policy) holdReplica(n *control.Notice) bool {
	r := c.record(n)
	if r != nil {
		c.replicas.set(r, held)
	}
	return r != nil
}

// restoreReplica keeps a copy from before a restart until a listing settles it.
func (c *policy) restoreReplica(p ring.Point, size int64) bool {
	return c.holdReplica(&control.Notice{Point: p, Level: control.Level(c.neighbours.Position.Shared(c.neighbours.view.Centre(p))), Size: size})
}

func (c *policy) dropReplica(p ring.Point, r *replica) {
	c.replicas.set(r, lacking)
	c.room.replace(&r.claim, claim{})
	c.replicas.remove(p)
}

// release gives up a copy that was placed here.
func (c *policy) release(p ring.Point) {
	if c.hasHopTarget() {
		c.host.Remove(p)
	} else {
		c.host.SetClass(p, c.spareClass(p))
	}
}

// spareClass is the class of an unplaced copy away from the object's home.
func (c *policy) spareClass(p ring.Point) object.Class {
	if c.isNextHome(c.neighbours.Position, p, c.host.Settings().Copies()) {
		return object.Backup
	}
	return object.Spare
}

func (c *policy) receiveNotice(from string, n *control.Notice) {
	if !plausible(n) {
		return
	}
	c.markActive()
	onward := *n
	onward.Lacking = true
	switch {
	case c.neighbours.Contains(n.Point) || c.homes.get(n.Point) != nil:
		// Two nodes claim the object, until one of them sees the other.
	case !c.calledFor(n.Point, n.Level):
		if r := c.replicas.get(n.Point); r != nil {
			onward.Depth = min(onward.Depth, r.depth)
			c.dropReplica(n.Point, r)
			c.release(n.Point)
		}
	default:
		if r := c.record(n); r != nil {
			r.depth = min(r.depth, n.Depth)
			if n.Lacking {
				from = ""
			}
			c.fetch(n.Point, r, from)
			return
		}
	}
	c.forward(onward)
}

// fetch queues the copy of a replica that is lacking, from a peer that has it
// or else from the one nearest to its home.
func (c *policy) fetch(p ring.Point, r *replica, from string) {
	if r.state == lacking && r.key != "" {
		if from == "" {
			from = c.neighbours.view.Closest(p).ID
		}
		t := control.Transfer{Point: p, Key: r.key, Peer: from, Size: r.size, Urgent: r.urgent}
		if c.pulls.push(pull{Transfer: t, worth: r.claim.worth, edition: r.edition}) {
			c.replicas.set(r, coming)
		}
	}
	if r.state != coming {
		c.passOn(p, r)
	}
}

func (c *policy) passOn(p ring.Point, r *replica) {
	if r.depth != passedOn {
		c.forward(r.notice(p))
		r.depth = passedOn
	}
}

// sweepReplicas checks a part of the replicas against the store, the room and
// the view.
func (c *policy) sweepReplicas() {
	s := &c.replicas
	if !s.sweep(c.sweepPace(), c.checkReplica) {
		return
	}
	if crowded := s.declined*4 > s.len(); crowded != s.crowded {
		s.crowded = crowded
		c.host.Publish(cardOf(crowded))
	}
	s.declined = 0
}

func (c *policy) checkReplica(p ring.Point, r *replica) {
	if c.neighbours.Contains(p) {
		c.decide(p, c.track(p))
		return
	}
	if !c.calledFor(p, r.level) { // The ring has changed.
		c.dropReplica(p, r)
		c.release(p)
		return
	}
	switch _, class, stored := c.host.Stat(p); {
	case stored && c.room.keeps(r.claim):
		c.place(p, class, object.Placed, &r.claim)
	case stored && class == object.Placed:
		c.host.SetClass(p, c.spareClass(p))
	case !stored && r.state == held:
		c.replicas.set(r, lacking)
		c.backOff(r)
	}
	switch {
	case r.state != lacking:
	case !c.wants(p, r):
		c.replicas.declined++
	case int32(c.ticks) >= r.retry:
		c.fetch(p, r, "")
	}
}

// wants reports whether there is room to make a replica, or to keep one fresh.
func (c *policy) wants(p ring.Point, r *replica) bool {
	if c.fits(r.size) && c.room.admits(r.claim) {
		return true
	}
	_, _, stored := c.host.Stat(p)
	return stored && c.room.keeps(r.claim)
}

func (c *policy) backOff(r *replica) {
	r.retry = int32(c.ticks + 1<<r.failures)
	r.failures = min(r.failures+1, maxBackoff)
}
