package cobweb

import (
	"math"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/fluid"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// A node remembers this many levels, each for levelMemory, and how fast a
	// peer answered for delayMemory. After that a slow peer gets another chance.
	maxRemembered = 1 << 13
	levelMemory   = time.Minute
	delayMemory   = 10 * time.Second
	// queueStep requests in progress at a peer are taken to double its delay.
	queueStep = 4
	// A holder off the route must be this much quicker, and quicker by minGain,
	// since it may turn out to lack the copy. More so if the level is a guess.
	knownMargin   = 1.25
	guessedMargin = 3
	minGain       = time.Millisecond
)

// router holds what replies have taught this node.
type router struct {
	levels map[ring.Point]timed[control.Level]
	delays map[string]timed[time.Duration]
}

type timed[V any] struct {
	value V
	at    time.Duration
}

func (r *router) learn(p ring.Point, level control.Level, now time.Duration) {
	if !level.Replicated() {
		delete(r.levels, p)
		return
	}
	if r.levels == nil || len(r.levels) >= maxRemembered {
		r.levels = map[ring.Point]timed[control.Level]{}
	}
	r.levels[p] = timed[control.Level]{level, now}
}

func (r *router) time(peer string, wait, now time.Duration) {
	if r.delays == nil || len(r.delays) >= maxRemembered {
		r.delays = map[string]timed[time.Duration]{}
	}
	if old, ok := r.delays[peer]; ok && now-old.at < delayMemory {
		wait = old.value + (wait-old.value)/4
	}
	r.delays[peer] = timed[time.Duration]{wait, now}
}

// load is a peer's queue in seconds: how long an answer from it would take.
func (r *router) load(m *ring.Member, now time.Duration) float64 {
	delay := m.RTT
	if pace, ok := r.delays[m.ID]; ok && now-pace.at < delayMemory {
		delay = max(delay, pace.value)
	}
	return delay.Seconds() * (1 + m.Load/queueStep)
}

// cardOf tells peers whether this node turns down many of its replicas.
func cardOf(crowded bool) []byte {
	if crowded {
		return []byte{1}
	}
	return []byte{0}
}

func crowded(m *ring.Member) bool {
	card := m.Cards[control.Topic]
	return len(card) > 0 && card[0] == 1
}

// Route is the plain route, led by a less loaded holder or a nearer relay if
// there is one.
func (c *policy) Route(_ string, p ring.Point, _ bool) []ring.Hop {
	view, settings := c.host.View(), c.host.Settings()
	hops := view.Toward(p)
	if len(hops) == 0 || settings.NoLoadSharing {
		return hops
	}
	first := &hops[0].Member
	level, margin := control.Fewest, float64(guessedMargin)
	if known, ok := c.router.levels[p]; ok && c.host.Now()-known.at < levelMemory {
		level, margin = known.value, knownMargin
	}
	if level == control.Fewest && settings.MinCopies > 1 || level.Includes(first.Position, view.Centre(p)) {
		if holder := c.lessLoaded(view, first, p, level, margin); holder != nil {
			return slices.Insert(hops, 0, ring.Hop{Member: *holder, StoredOnly: true})
		}
	} else if relay := c.nearerRelay(view, first, p); relay != first {
		hops = slices.DeleteFunc(hops, func(h ring.Hop) bool { return h.ID == relay.ID })
		return slices.Insert(hops, 0, ring.Hop{Member: *relay})
	}
	return hops
}

// lessLoaded applies the fluid-queue rule to the first choice and the other holders.
func (c *policy) lessLoaded(v *ring.View, first *ring.Member, p ring.Point, level control.Level, margin float64) *ring.Member {
	now := c.host.Now()
	own := c.router.load(first, now)
	holders, loads := make([]*ring.Member, 0, 16), make([]float64, 0, 16)
	centre, next := v.Centre(p), nextHomes(v, p, c.host.Settings().MinCopies)
	for i := range v.Peers {
		m := &v.Peers[i]
		if !level.Includes(m.Position, centre) && !slices.Contains(next, m) {
			continue
		}
		if load := c.router.load(m, now); load*margin+minGain.Seconds() < own && !crowded(m) && m.Stores() {
			holders, loads = append(holders, m), append(loads, load)
		}
	}
	if len(holders) == 0 {
		return nil
	}
	return holders[fluid.Pick(own, loads, c.host.Random())]
}

// nearerRelay returns the nearest peer that gains as many bits as the first
// choice, provided that is too few for either to be the home.
func (c *policy) nearerRelay(v *ring.View, first *ring.Member, p ring.Point) *ring.Member {
	gained, nodes := first.Position.Shared(p), c.pricing.terms.Nodes()
	if nodes <= float64(len(v.Peers)+1) || math.Ldexp(nodes, -gained) < 4 || gained <= v.Self.Position.Shared(p) {
		return first
	}
	best := first
	for i := range v.Peers {
		if m := &v.Peers[i]; m.RTT < best.RTT && m.Position.Shared(p) == gained && m.Stores() {
			best = m
		}
	}
	return best
}

// Hint is the object's level, if this node knows it at first hand.
func (c *policy) Hint(p ring.Point) []byte {
	if r := c.replicas.get(p); r != nil {
		return []byte{byte(r.level)}
	}
	if o := c.homes.get(p); o != nil {
		return []byte{byte(o.level)}
	}
	return nil
}
