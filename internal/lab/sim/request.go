package sim

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// reply is the answer to a lookup. The whole path is worked out when the request
// is made; only the arrival of the body at each node is an event.
type reply struct {
	edition
	// head and end are when the header and the last byte reach the node.
	head, end time.Duration
	// detour is the time that the node lost on peers before it asked the origin.
	detour time.Duration
	peer   string
	hint   []byte
	hops   int
	server int
	// origin and far say that it came from the origin, and through another zone.
	origin, far bool
}

// cause is who is waiting for a lookup.
type cause uint8

const (
	client cause = iota
	relayed
	background
)

// query is a lookup on its way.
type query struct {
	object int
	why    cause
	// crossed says that it has left its zone, and since rules out older editions.
	crossed bool
	since   time.Duration
}

func (c *cluster) request(r workload.Request) {
	first := r.Node(len(c.nodes))
	n := c.nodes[first]
	for i := 1; i < len(c.nodes) && !n.up; i++ {
		n = c.nodes[(first+i)%len(c.nodes)]
	}
	i := int(r.Object)
	q := report.Request{At: r.At, Object: i, Node: n.index, Failed: !n.up}
	if n.up {
		a, source := n.get(i)
		q.Source, q.Latency, q.Hops, q.Server = source, a.end-c.now, a.hops, a.server
		q.Stale = a.version < c.objects[i].Version(c.now)
		if _, large := c.slices[i]; large {
			n.readSlices(q, a.end)
			return
		}
	}
	c.recorder.Request(q)
}

// get answers a client's query.
func (n *node) get(i int) (reply, report.Source) {
	if a, hit := n.answer(query{object: i}, n.c.now); hit {
		return a, report.Local
	}
	a := n.lookUp(query{object: i}, n.c.now)
	if a.origin {
		return a, report.Origin
	}
	return a, report.Cluster
}

// answer serves a query that arrives at a time from the store, if it can.
func (n *node) answer(q query, at time.Duration) (reply, bool) {
	p := n.c.points[q.object]
	e := n.editions[p]
	if at-e.born >= n.c.objects[q.object].Lifetime || e.born < q.since || !n.cache.Hit(uint64(p)) {
		return reply{}, false
	}
	if n.active != nil && q.why != background {
		n.hits = append(n.hits, p)
	}
	return reply{edition: e, head: at, end: at, server: n.index}, true
}

// lookUp answers a query by joining a fetch, by the route, or from the origin.
func (n *node) lookUp(q query, began time.Duration) reply {
	c, i, why, p := n.c, q.object, q.why, n.c.points[q.object]
	if a, inFlight := n.flights[p]; inFlight {
		n.countQuery(q)
		a.head, a.end = max(a.head, began), max(a.end, began)
		return a
	}
	o, at := &c.objects[i], began
	route := n.placement.Route(o.URL, p, why == relayed)
	if holder := n.holders[p]; holder != nil {
		route = append(route, ring.Hop{Member: holder.self, StoredOnly: true})
	}
	for _, hop := range route {
		peer, far := c.node(hop.ID), hop.Zone != n.self.Zone
		if old, _ := n.holds(p); far && (hop.StoredOnly && old || !hop.StoredOnly && q.crossed) {
			continue
		}
		c.count(n, peer, budget.Overhead)
		onward := query{object: i, why: max(why, relayed), crossed: q.crossed || far, since: q.since}
		rtt := c.Network.RTT(n.index, peer.index)
		a, ok := reply{}, false
		if peer.up {
			a, ok = peer.answer(onward, at+rtt/2)
		}
		if !ok && peer.up && !hop.StoredOnly && (far || p.Distance(peer.self.Position) < p.Distance(n.self.Position) || peer.View().IsHome(p)) {
			a, ok = peer.lookUp(onward, at+rtt/2), true
		}
		if !ok {
			at += rtt
			continue
		}
		if far && why != background {
			n.placement.Count(p)
			peer.placement.Export(p)
		}
		if far {
			a.far, a.hint = true, nil
		} else if a.hint == nil {
			a.hint = peer.placement.Hint(p)
		}
		// Bodies stream, so the slowest link sets the pace.
		a.head, a.end = a.head+rtt/2, max(a.end, c.carry(peer, n, a.head, n.missing(i, a.edition)))+rtt/2
		a.peer, a.hops, a.detour = hop.ID, a.hops+1, 0
		return n.complete(i, a, began, why)
	}
	n.countQuery(q)
	a := n.fetch(i, at)
	a.detour = at - began
	return n.complete(i, a, began, why)
}

func (n *node) countQuery(q query) {
	if q.why != background {
		n.placement.Count(n.c.points[q.object])
	}
}

// missing is the bytes that the node needs in order to have an edition.
func (n *node) missing(i int, e edition) int64 {
	p := n.c.points[i]
	if stored, _ := n.holds(p); stored && n.editions[p].version == e.version {
		return 0
	}
	return n.c.objects[i].Size
}

func (n *node) fetch(i int, at time.Duration) reply {
	c := n.c
	a := reply{edition: edition{at, c.objects[i].Version(at)}, head: at + c.Network.Origin(n.index), server: n.index, origin: true}
	size := n.missing(i, a.edition)
	a.end = c.uplink.Send(a.head, size)
	c.recorder.OriginFetch(c.now, i, size)
	return a
}

// complete keeps a reply open to other queries until it has arrived, and then offers
// it to the policy.
func (n *node) complete(i int, a reply, began time.Duration, why cause) reply {
	o, p := &n.c.objects[i], n.c.points[i]
	n.flights[p] = a
	n.after(a.end-n.c.now, func() {
		delete(n.flights, p)
		role := lookup.Asker
		if a.peer == "" || n.holders[p] != nil {
			role = lookup.Fetcher
		} else if why == relayed {
			role = lookup.Relay
		}
		old, _ := n.holds(p)
		changed := old && n.editions[p].version != a.version
		if old && !changed {
			n.refresh(i, a.edition)
		} else if class, keep := n.placement.Keep(o.URL, p, o.Size, role); keep {
			n.keep(i, a.edition, class)
		} else if old {
			n.keep(i, a.edition, object.Passive)
		}
		if delete(n.holders, p); a.peer == "" && (!old || changed) {
			n.backUp(p)
		}
		n.placement.Observe(lookup.Arrival{
			Key: o.URL, Point: p, Size: o.Size, Peer: a.peer, Hint: a.hint, Hops: a.hops, Origin: a.origin, Far: a.far,
			Wait: a.head - began, Elapsed: a.end - began, Detour: a.detour, Renewed: old, Changed: changed,
			Background: why == background, Relayed: why == relayed,
		})
	})
	return a
}
