package bundle

import (
	"cmp"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// A request depends on the same client's last few, unless the client was away.
const (
	windowRequests = 8
	windowTime     = 30 * time.Minute
)

// dependencies builds Padmanabhan and Mogul's graph, where A→B weighs how often B
// came within the window after A, over the count of A. It returns the requested
// objects by falling sum of outgoing weight, and each one's links heaviest first.
func dependencies(objects int, history []sitegraph.Visit) (roots []int32, links sitegraph.Adjacency) {
	byClient := slices.Clone(history)
	slices.SortStableFunc(byClient, func(a, b sitegraph.Visit) int { return cmp.Compare(a.Client, b.Client) })
	requests, following := make([]int, objects), make([]int, objects)
	counts := map[sitegraph.Link]int32{}
	for i, a := range byClient {
		requests[a.Object]++
		window := byClient[i+1 : min(i+1+windowRequests, len(byClient))]
		for j, b := range window {
			// A second request for A opens a window of its own.
			if b.Client != a.Client || b.At-a.At > windowTime || b.Object == a.Object {
				break
			}
			if !slices.ContainsFunc(window[:j], func(v sitegraph.Visit) bool { return v.Object == b.Object }) {
				counts[sitegraph.Link{From: a.Object, To: b.Object}]++
				following[a.Object]++
			}
		}
	}

	type weighted struct {
		sitegraph.Link
		count int32
	}
	edges := make([]weighted, 0, len(counts))
	for l, count := range counts {
		edges = append(edges, weighted{l, count})
	}
	slices.SortFunc(edges, func(a, b weighted) int { return cmp.Or(cmp.Compare(b.count, a.count), cmp.Compare(a.To, b.To)) })
	ordered := make([]sitegraph.Link, len(edges))
	for i, e := range edges {
		ordered[i] = e.Link
	}

	weight := make([]float64, objects)
	for o, n := range requests {
		if n > 0 {
			weight[o] = float64(following[o]) / float64(n)
			roots = append(roots, int32(o))
		}
	}
	sitegraph.SortByScore(roots, weight)
	return roots, sitegraph.NewAdjacency(objects, ordered)
}
