// Package zones routes between zones, so that a byte crosses each wide-area link once.
//
// A policy sees only its own zone, and its routes end at the object's zone home. That
// node fetches for the zone: from a nearer zone that has a copy, through the home zone,
// or from the origin if the zone's own uplink is the better way. Live and simulated
// nodes both use the package, which has no clock or network of its own.
package zones

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Where a zone gets an object whose home is in another.
const (
	// Auto chooses between the other two by measurement.
	Auto   = "auto"
	Peers  = "peers"
	Origin = "origin"
)

const (
	// Interval is the time between calls of Tick.
	Interval = time.Second
	// farHomes is how many nodes of the home zone are tried before the origin.
	farHomes = 2
	// A zone is nearer than another only by minGain or more. Less is noise.
	minGain = 5 * time.Millisecond
	// A home asks the next zone for what it lacks while it has credit. Each miss
	// costs one, and each find or change of the zones earns findCredit. Without
	// credit it asks for one object in findCredit.
	findCredit = 32
	maxCredit  = 8 * findCredit
)

// Config is what a Router works with.
type Config struct {
	// Placement is the policy, which the Router wraps.
	Placement lookup.Placement
	// Fetch is Auto, Peers or Origin. Empty is Auto.
	Fetch   string
	View    func() *ring.View
	Publish func(topic string, card []byte)
	// Now is the time since the node started.
	Now func() time.Duration
}

// Router is a lookup.Placement that carries a policy's routes on to other zones.
type Router struct {
	lookup.Placement
	cfg   Config
	links links
	// bypassed names the zones that measurement has put behind the origin.
	bypassed atomic.Pointer[[]string]
	credit   atomic.Int32
	// share is the zone's share of all objects at the last tick.
	share float64
}

// New returns the Router of one node.
func New(cfg Config) *Router {
	cfg.Fetch = cmp.Or(cfg.Fetch, Auto)
	r := &Router{Placement: cfg.Placement, cfg: cfg}
	r.bypassed.Store(new([]string))
	r.credit.Store(findCredit)
	return r
}

// Route is the policy's, followed by the way out of the zone. A node other than the zone
// home gets that far only if the zone's own nodes have failed it.
func (r *Router) Route(key string, p ring.Point, relayed bool) []ring.Hop {
	route, view := r.Placement.Route(key, p, relayed), r.cfg.View()
	if !view.Zoned() {
		return route
	}
	ranked := r.homeZones(view, key, p)
	atHome, own := view.Local().IsHome(p), view.Self.Zone
	switch {
	case len(ranked) == 0:
	case ranked[0].Name != own:
		if atHome {
			route = appendStored(route, p, nearer(ranked, own)...)
		}
		for _, m := range ranked[0].Homes(p, farHomes) {
			route = append(slices.Clip(route), ring.Hop{Member: *m})
		}
	case atHome && len(ranked) > 1 && (r.credit.Load() > 0 || ring.Mix(uint64(p))%findCredit == 0):
		// The next zone was the home zone before this one joined or grew, and has the backups.
		route = appendStored(route, p, ranked[1])
	}
	return route
}

// homeZones is the ring's ranking, less the zones that this one goes round.
func (r *Router) homeZones(view *ring.View, key string, p ring.Point) []*ring.Zone {
	return slices.DeleteFunc(view.HomeZones(ring.PointOf(object.URLOf(key)), p), func(z *ring.Zone) bool {
		return z.Name != view.Self.Zone && r.Bypasses(z.Name)
	})
}

// Bypasses reports whether the node goes to the origin rather than to another zone.
func (r *Router) Bypasses(zone string) bool {
	return r.cfg.Fetch == Origin || slices.Contains(*r.bypassed.Load(), zone)
}

// nearer returns the zones to ask before the first of a ranking, nearest first. If
// none has the object, they add at most half a round trip to that zone.
func nearer(ranked []*ring.Zone, own string) (near []*ring.Zone) {
	home, others := ranked[0], slices.Clone(ranked[1:])
	slices.SortFunc(others, func(a, b *ring.Zone) int { return cmp.Compare(a.RTT, b.RTT) })
	var spent time.Duration
	for _, z := range others {
		if z.Name != own && z.RTT > 0 && spent+z.RTT <= home.RTT/2 && z.RTT+minGain <= home.RTT {
			near, spent = append(near, z), spent+z.RTT
		}
	}
	return near
}

// appendStored adds the zone homes of p, to be asked for what they have stored.
func appendStored(route []ring.Hop, p ring.Point, zones ...*ring.Zone) []ring.Hop {
	for _, z := range zones {
		route = append(slices.Clip(route), ring.Hop{Member: *z.Homes(p, 1)[0], StoredOnly: true})
	}
	return route
}

// Keep treats what a zone home gets from another zone as if it had fetched it.
func (r *Router) Keep(key string, p ring.Point, size int64, role lookup.Role) (object.Class, bool) {
	if view := r.cfg.View(); view.Zoned() && view.Local().IsHome(p) {
		role = lookup.Fetcher
	}
	return r.Placement.Keep(key, p, size, role)
}

// Observe times the ways out of the zone.
func (r *Router) Observe(a lookup.Arrival) {
	if view := r.cfg.View(); view.Zoned() && (!a.Renewed || a.Changed) {
		if a.Peer == "" {
			r.links.timeOrigin(&a)
			r.earn(-1)
		} else if peer, ok := view.Peer(a.Peer); ok && peer.Zone != view.Self.Zone {
			if r.links.timeZone(peer.Zone, a, r.cfg.Now()); view.InHomeZone(ring.PointOf(object.URLOf(a.Key)), a.Point) {
				r.earn(findCredit)
			}
		}
	}
	r.Placement.Observe(a)
}

// earn may lose an update to a concurrent one, which does no harm.
func (r *Router) earn(credit int32) { r.credit.Store(min(max(r.credit.Load()+credit, 0), maxCredit)) }

// Tick tells the peers what this node knows, and follows its zone's choice of way out.
func (r *Router) Tick() {
	view := r.cfg.View()
	if card := view.ZoneCapacityCard(); card != nil || len(view.Self.Cards[ring.ZoneCapacityTopic]) > 0 {
		r.cfg.Publish(ring.ZoneCapacityTopic, card)
	}
	if share := view.ZoneShare(); share != r.share {
		r.share = share
		r.credit.Store(max(r.credit.Load(), findCredit))
	}
	if r.cfg.Fetch == Auto && view.Zoned() {
		if slow, measured := r.links.judge(view.Zones()[1:]); measured {
			r.cfg.Publish(voteTopic, voteCard(slow))
		}
		r.bypassed.Store(new(majority(view.Local())))
	}
}
