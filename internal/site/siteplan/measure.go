package siteplan

import (
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// Measures are the papers' figures for a plan. Rates are fractions of one.
type Measures struct {
	// ObjectHitRate and ByteHitRate count what the client's own node had.
	ObjectHitRate float64 `json:"object_hit_rate"`
	ByteHitRate   float64 `json:"byte_hit_rate"`
	// ClusterHitRate and ClusterByteHitRate also count what another node had.
	ClusterHitRate     float64 `json:"cluster_hit_rate"`
	ClusterByteHitRate float64 `json:"cluster_byte_hit_rate"`
	// Replicated is the share of the site's bytes that the plan puts on a node,
	// on average. Each gain is a hit rate divided by it.
	Replicated float64 `json:"replicated"`
	ObjectGain float64 `json:"object_gain"`
	ByteGain   float64 `json:"byte_gain"`
	// Covered is the share of the site's bytes that the plan puts anywhere, and
	// ReplicaFactor the share of the nodes that hold a placed object, on average.
	Covered       float64 `json:"covered"`
	ReplicaFactor float64 `json:"replica_factor"`
	// MeanResponse is in milliseconds, from the client's node onward.
	MeanResponse float64 `json:"mean_response_ms"`
}

// Measure replays requests through the papers' CDN. A node answers from its share
// or its passive cache, else from the nearest node that has the object, else from
// the origin. The origin and each node send one body at a time, so a crowd makes
// queues. The first warmup requests only fill the caches.
func Measure(g *sitegraph.Graph, c Cluster, plan *Plan, visits []sitegraph.Visit, warmup int) Measures {
	return measure(g, c, plan, visits, warmup, true)
}

// predict is Measure for live nodes, which don't know of each other's passive
// copies. For what the plan doesn't place, they ask the object's home.
func predict(g *sitegraph.Graph, c Cluster, plan *Plan, visits []sitegraph.Visit, warmup int) Measures {
	return measure(g, c, plan, visits, warmup, false)
}

func measure(g *sitegraph.Graph, c Cluster, plan *Plan, visits []sitegraph.Visit, warmup int, directory bool) Measures {
	r := replay{Cluster: c, directory: directory, having: plan.Holders(g.Len()), busyUntil: make([]float64, c.Nodes()+1)}
	for node, room := range c.Room {
		cache := evict.New(int64(float64(room) * (1 - plan.Static[node])))
		cache.Evicted = func(o uint64, _ int64, _ object.Class) {
			r.having[o] = slices.DeleteFunc(r.having[o], func(n int32) bool { return int(n) == node })
		}
		r.caches = append(r.caches, cache)
	}
	var all, local, cluster struct{ requests, bytes float64 }
	var seconds float64
	for i, v := range visits {
		if i == warmup {
			clear(r.busyUntil)
		}
		server, took := r.serve(v, g.Sizes[v.Object])
		if i < warmup {
			continue
		}
		size := float64(g.Sizes[v.Object])
		seconds += took
		all.requests, all.bytes = all.requests+1, all.bytes+size
		if server != r.origin() {
			cluster.requests, cluster.bytes = cluster.requests+1, cluster.bytes+size
		}
		if server == c.NodeOf(v) {
			local.requests, local.bytes = local.requests+1, local.bytes+size
		}
	}
	var placed, covered, copies, perNode float64
	for o, holders := range plan.Holders(g.Len()) {
		if len(holders) > 0 {
			size, share := float64(g.Sizes[o]), float64(len(holders))/float64(c.Nodes())
			placed, covered, copies, perNode = placed+1, covered+size, copies+share, perNode+size*share
		}
	}
	m := Measures{
		ObjectHitRate: ratio(local.requests, all.requests), ByteHitRate: ratio(local.bytes, all.bytes),
		ClusterHitRate: ratio(cluster.requests, all.requests), ClusterByteHitRate: ratio(cluster.bytes, all.bytes),
		Replicated: ratio(perNode, float64(g.Bytes())), Covered: ratio(covered, float64(g.Bytes())),
		ReplicaFactor: ratio(copies, placed), MeanResponse: ratio(1000*seconds, all.requests),
	}
	m.ObjectGain, m.ByteGain = ratio(m.ObjectHitRate, m.Replicated), ratio(m.ByteHitRate, m.Replicated)
	return m
}

func ratio(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}

type replay struct {
	Cluster
	directory bool      // every node knows where every passive copy is
	having    [][]int32 // by object: the nodes with it in their share or their cache
	caches    []*evict.Cache
	busyUntil []float64 // by server
}

// origin is the server that comes after the nodes.
func (r *replay) origin() int { return r.Nodes() }

func (r *replay) serve(v sitegraph.Visit, size int64) (server int, seconds float64) {
	node := r.NodeOf(v)
	server, wait, perByte := r.origin(), r.Origin[node], r.OriginByte
	if r.caches[node].Hit(uint64(v.Object)) {
		return node, 0
	}
	for _, holder := range r.having[v.Object] {
		if int(holder) == node {
			return node, 0
		}
		if rtt := r.RTT[node][holder]; server == r.origin() || rtt < wait {
			server, wait, perByte = int(holder), rtt, r.PeerByte
		}
	}
	class := object.Spare
	switch home := int(ring.Mix(uint64(v.Object)) % uint64(r.Nodes())); {
	case r.directory || home == node && server == r.origin():
		class = object.Passive
	case server != r.origin():
	case r.caches[home].Hit(uint64(v.Object)):
		server, wait, perByte = home, r.RTT[node][home], r.PeerByte
	default:
		wait += r.RTT[node][home]
		r.caches[home].Add(uint64(v.Object), size, object.Passive)
	}
	if r.caches[node].Add(uint64(v.Object), size, class) && r.directory {
		r.having[v.Object] = append(r.having[v.Object], int32(node))
	}
	now := v.At.Seconds()
	r.busyUntil[server] = max(r.busyUntil[server], now) + float64(size)*perByte
	return server, wait + r.busyUntil[server] - now
}
