// Package community finds a site's communities by C3i (Sidiropoulos et al.,
// "Prefetching in Content Distribution Networks via Web Communities Identification
// and Outsourcing"): sets of pages with more links among them than to the rest.
// Links count whichever way they run, and communities may overlap.
package community

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// setLimits are the largest sets of pages that a cluster takes in one step.
type setLimits struct {
	// forming holds until the cluster is a community. It has nothing to lose, and
	// on sparse sites it must pass a long stretch where no page helps.
	forming int
	// formed holds from then on. A set as large as a neighbouring community would
	// swallow that community.
	formed int
}

// measuredLimits lie in the middle of the range that does best in BenchmarkSetLimits.
var measuredLimits = setLimits{forming: 64, formed: 3}

// Find returns the communities, each as a sorted list of objects. Pages that fit no
// community are in none. pageRank is the graph's PageRank.
//
// For a site that was crawled again, earlier holds its communities as objects of the
// new graph. They stay where they still hold, new pages join them greedily, and only
// the pages left over start new ones.
func Find(g *sitegraph.Graph, pageRank []float64, seed uint64, earlier [][]int32) [][]int32 {
	return newSearch(g, measuredLimits).run(pageRank, seed, earlier)
}

type search struct {
	graph  *sitegraph.Graph
	limits setLimits
	// forming is limits.forming, doubled for each cluster that it stopped short and
	// halved for each community found. Where communities are vast, every page would
	// otherwise be tried as a kernel, and fail.
	forming int
	*cluster
	found []community // one that was merged away has no pages
	of    [][]int32   // each page's communities, as indexes into found
	tried []bool      // the page was in a cluster, so it would make no new kernel
	// inDegree counts the links to each page. It is filled when first needed.
	inDegree []int32
}

type community struct {
	pages []int32
	cohesion
}

func newSearch(g *sitegraph.Graph, limits setLimits) *search {
	return &search{
		graph: g, limits: limits, forming: limits.forming, cluster: newCluster(g.Undirected(), g.Len()),
		of: make([][]int32, g.Len()), tried: make([]bool, g.Len()),
	}
}

func (s *search) run(pageRank []float64, seed uint64, earlier [][]int32) [][]int32 {
	for _, pages := range earlier {
		s.reset(pages...)
		s.keep()
	}
	s.attachOrphans(func(before, after cohesion) bool { return !before.betterThan(after) })
	for kernel := range s.kernels(pageRank, seed) {
		s.reset(kernel)
		isNew := s.develop()
		s.tried[kernel] = true
		for _, page := range s.members {
			s.tried[page] = true
		}
		if isNew {
			s.keep()
		}
	}
	s.attachOrphans(func(_, after cohesion) bool { return after.isCommunity() })

	var communities [][]int32
	for _, c := range s.found {
		if s.holdsByDirectedLinks(c.pages) {
			communities = append(communities, slices.Sorted(slices.Values(c.pages)))
		}
	}
	return communities
}

// kernels yields orphans in rounds of √n: a quarter each by PageRank, authority,
// hub score and chance. It passes over a page that an earlier kernel's cluster
// has reached, because that page would only grow the same cluster again.
func (s *search) kernels(pageRank []float64, seed uint64) func(func(int32) bool) {
	random := rand.New(rand.NewPCG(seed, 0xc31))
	chance := make([]float64, s.graph.Len())
	for page := range chance {
		chance[page] = random.Float64()
	}
	hub, authority := s.graph.HITS()
	queues := [][]int32{sitegraph.Ranked(pageRank), sitegraph.Ranked(authority), sitegraph.Ranked(hub), sitegraph.Ranked(chance)}
	quarter := int(math.Ceil(math.Sqrt(float64(s.graph.Len())) / 4))
	return func(yield func(int32) bool) {
		// Each queue holds every page, so when one is empty no orphan is left.
		for q := 0; len(queues[q]) > 0; q = (q + 1) % len(queues) {
			for taken := 0; taken < quarter && len(queues[q]) > 0; queues[q] = queues[q][1:] {
				if page := queues[q][0]; !s.tried[page] && len(s.of[page]) == 0 {
					taken++
					if !yield(page) {
						return
					}
				}
			}
		}
	}
}

// holdsByDirectedLinks applies the definition once more with a link in each
// direction counted as two, so that it is true however the reader counts.
func (s *search) holdsByDirectedLinks(pages []int32) bool {
	if s.inDegree == nil {
		s.inDegree = make([]int32, s.graph.Len())
		for l := range s.graph.Links.All {
			s.inDegree[l.To]++
		}
	}
	s.reset(pages...)
	var internal, ends int64
	for _, page := range pages {
		ends += int64(len(s.graph.Links.Of(page))) + int64(s.inDegree[page])
		for _, to := range s.graph.Links.Of(page) {
			if s.member[to] {
				internal++
			}
		}
	}
	return cohesion{internal, ends - 2*internal}.isCommunity()
}
