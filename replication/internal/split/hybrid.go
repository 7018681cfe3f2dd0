package split

import (
	"math"

	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
	"github.com/cobweb-proxy/cobweb/replication/internal/place"
)

// refits is how many times a node's cache model is solved as the node fills.
const refits = 16

// Hybrid goes through the copies of a full placement, and keeps each one that
// saves the cluster more time than its node loses by having a smaller cache. rates
// is each object's demand, which is taken to be alike at all nodes.
func Hybrid(sizes []int64, rates []float64, in place.Input, copies []place.Copy) []place.Copy {
	h := hybrid{Cluster: in.Cluster, sizes: sizes, rates: rates, holders: make([][]int32, len(sizes))}
	caches := make([]cache, h.Nodes())
	for node := range caches {
		caches[node] = h.model(node, h.Room[node])
	}
	static := make([]int64, h.Nodes())
	var kept []place.Copy
	for _, c := range copies {
		if in.Stop.Closed() {
			break
		}
		node, piece := int(c.Node), &in.Pieces[c.Piece]
		if h.balance(piece.Objects, node, caches) <= 0 {
			continue
		}
		kept = append(kept, c)
		for _, o := range piece.Objects {
			h.holders[o] = append(h.holders[o], c.Node)
		}
		static[node] += piece.Bytes
		if left := h.Room[node] - static[node]; caches[node].bytes-left > h.Room[node]/refits {
			caches[node] = h.model(node, left)
		}
	}
	return kept
}

type hybrid struct {
	*siteplan.Cluster
	sizes   []int64
	rates   []float64
	holders [][]int32 // by object
}

// cache is an LRU cache in Che's approximation: an object stays for a fixed time
// after its last request, so one of rate λ is absent with probability exp(-λ·time).
type cache struct {
	bytes int64
	time  float64
	// price is the latency that the cache's last byte saves.
	price float64
}

func (c cache) missRate(rate float64) float64 { return math.Exp(-rate * c.time) }

// balance is the latency that a copy saves, less what its room saved as a cache.
func (h *hybrid) balance(objects []int32, holder int, caches []cache) float64 {
	sum := 0.0
	for _, o := range objects {
		size, rate := float64(h.sizes[o]), h.rates[o]
		for node := range caches {
			if saved := h.Fetch(node, h.holders[o], size) - h.FromPeer(node, holder, size); saved > 0 {
				sum += rate * caches[node].missRate(rate) * saved
			}
		}
		// For as long as it was cached, the object had this room already.
		sum -= size * caches[holder].missRate(rate) * caches[holder].price
	}
	return sum
}

// model solves for the time at which the objects that aren't static on the node
// fill its cache. Occupancy is concave in time, so Newton's method climbs to the
// answer from below. A cache with room for everything stops at a long time.
func (h *hybrid) model(node int, bytes int64) cache {
	c := cache{bytes: bytes}
	costs := make([]float64, len(h.sizes)) // of a miss; zero for a static object
	for o, size := range h.sizes {
		costs[o] = h.Fetch(node, h.holders[o], float64(size))
	}
	for range 30 {
		var occupied, slope, saving float64
		for o, rate := range h.rates {
			if costs[o] > 0 {
				miss, size := c.missRate(rate), float64(h.sizes[o])
				occupied += size * (1 - miss)
				slope += size * rate * miss
				saving += costs[o] * rate * rate * miss
			}
		}
		if slope < 1e-100 {
			c.price = 0
			break
		}
		c.price = saving / slope
		short := float64(bytes) - occupied
		if short <= float64(bytes)/1000 {
			break
		}
		c.time += short / slope
	}
	return c
}
