// Package split decides how much of each node's room holds planned copies, and how
// much stays a passive cache. The rules are those compared by Stamos et al., "A
// similarity based approach for integrated Web caching and content replication".
package split

import (
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
)

// SRC returns each node's static fraction. It fills a cache with the node's share
// of a full placement, replays the node's history through the store's own
// replacement policy, and averages how much of that share is in the cache after
// each request. A node without requests keeps its whole share.
func SRC(g *sitegraph.Graph, c *siteplan.Cluster, shares [][]int32, history []sitegraph.Visit) []float64 {
	requests := make([][]int32, c.Nodes())
	for _, v := range history {
		requests[c.NodeOf(v)] = append(requests[c.NodeOf(v)], v.Object)
	}
	static := make([]float64, c.Nodes())
	for node, share := range shares {
		static[node] = meanSimilarity(g.Sizes, c.Room[node], share, requests[node])
	}
	return static
}

func meanSimilarity(sizes []int64, room int64, share, requests []int32) float64 {
	if len(share) == 0 {
		return 0
	}
	if len(requests) == 0 {
		return 1
	}
	placed, present := make([]bool, len(sizes)), len(share)
	cache := evict.New(room)
	cache.Evicted = func(key uint64, _ int64, _ object.Class) {
		if placed[key] {
			present--
		}
	}
	// The most wanted go in last, so that they are the last to leave.
	for _, o := range slices.Backward(share) {
		placed[o] = true
		cache.Add(uint64(o), sizes[o], object.Passive)
	}
	sum := 0
	for _, o := range requests {
		if !cache.Hit(uint64(o)) && cache.Add(uint64(o), sizes[o], object.Passive) && placed[o] {
			present++
		}
		sum += present
	}
	return float64(sum) / float64(len(requests)) / float64(len(share))
}
