package site

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
	"github.com/cobweb-proxy/cobweb/replication/internal/bundle"
	"github.com/cobweb-proxy/cobweb/replication/internal/community"
	"github.com/cobweb-proxy/cobweb/replication/internal/place"
)

func (p *planner) selectGroups() {
	score := p.pageRank
	if p.policy.RanksByRequests() {
		score = p.demand
	}
	switch p.policy.Select {
	case siteplan.BundleStatic:
		p.groups = bundle.Static(p.Graph, int64(p.policy.BundleSize))
		return
	case siteplan.BundleMarkov:
		p.groups = bundle.Markov(p.Graph, int64(p.policy.BundleSize), p.History)
		return
	case siteplan.All:
		p.groups = slices.Collect(slices.Chunk(sitegraph.Ranked(make([]float64, p.Graph.Len())), 1))
		return
	case siteplan.TopPR, siteplan.TopHot:
		p.groups = slices.Collect(slices.Chunk(sitegraph.Ranked(score), 1))
		return
	case siteplan.CommunityPR, siteplan.CommunityHot:
		p.groups = community.Find(p.Graph, p.pageRank, p.Seed, p.Earlier)
	case siteplan.RandomPR, siteplan.RandomHot:
		p.groups = randomGroups(p.Graph.Len(), p.Seed)
	}
	p.score = score
	for _, group := range p.groups {
		sitegraph.SortByScore(group, score)
	}
	sortByMeanScore(p.groups, score)
}

// randomGroups deals the objects into √n groups, as many as C3i has kernels.
func randomGroups(objects int, seed uint64) [][]int32 {
	groups := make([][]int32, int(math.Ceil(math.Sqrt(float64(objects)))))
	for i, o := range rand.New(rand.NewPCG(seed, 0x9a0d)).Perm(objects) {
		groups[i%len(groups)] = append(groups[i%len(groups)], int32(o))
	}
	return groups
}

// smallestRoom ignores nodes that have none.
func smallestRoom(room []int64) int64 {
	smallest := slices.Max(room)
	for _, r := range room {
		if r > 0 {
			smallest = min(smallest, r)
		}
	}
	return smallest
}

// pieceLimit is a size of which several fit on every node, so that little room is
// left over.
func pieceLimit(room []int64) int64 { return max(smallestRoom(room)/4, 1) }

// pieces turns the groups into what is placed. An object that two groups share goes
// with the first. A ranked group that is large is cut in rank order, so that its
// best part can go further than its tail; a bundle is cut only if it fits nowhere.
func (p *planner) pieces(room []int64) []place.Piece {
	limit, largest := pieceLimit(room), slices.Max(room)
	taken := make([]bool, p.Graph.Len())
	var runs [][]int32
	for _, group := range p.groups {
		if p.score == nil && p.Graph.BytesOf(group) <= largest {
			runs = append(runs, group)
			continue
		}
		var run []int32
		var bytes int64
		for _, o := range group {
			if taken[o] {
				continue
			}
			if taken[o] = true; run != nil && bytes+p.Graph.Sizes[o] > limit {
				runs, run, bytes = append(runs, run), nil, 0
			}
			run, bytes = append(run, o), bytes+p.Graph.Sizes[o]
		}
		if run != nil {
			runs = append(runs, run)
		}
	}
	if p.score != nil {
		sortByMeanScore(runs, p.score)
	}
	return p.describe(p.affordable(runs, room))
}

// affordable keeps the first runs that the cluster could hold once each. That is
// how a selection's order counts under placements that ignore order. "all" has no
// order, and leaves the choice to the placement.
func (p *planner) affordable(runs [][]int32, room []int64) [][]int32 {
	if p.policy.Select == siteplan.All {
		return runs
	}
	var left int64
	site, largest := p.Graph.Bytes(), slices.Max(room)
	for _, r := range room {
		left += min(r, site)
	}
	return slices.DeleteFunc(runs, func(run []int32) bool {
		bytes := p.Graph.BytesOf(run)
		if bytes > min(left, largest) {
			return true
		}
		left -= bytes
		return false
	})
}

func (p *planner) describe(runs [][]int32) []place.Piece {
	pieces := make([]place.Piece, len(runs))
	pieceOf := make([]*place.Piece, p.Graph.Len())
	for i, run := range runs {
		piece := &pieces[i]
		*piece = place.Piece{Objects: run, Bytes: p.Graph.BytesOf(run), Hash: xxhash.Sum64String(p.Graph.URLs[run[0]])}
		for _, o := range run {
			pieceOf[o] = piece
			piece.Requests += p.demand[o]
			piece.MeanSize += p.demand[o] * float64(p.Graph.Sizes[o])
		}
		piece.MeanSize /= piece.Requests
	}
	for _, v := range p.History {
		if piece := pieceOf[v.Object]; piece != nil {
			if piece.Seen == nil {
				piece.Seen = map[int32]int32{}
			}
			piece.Seen[int32(p.Cluster.NodeOf(v))]++
		}
	}
	return pieces
}
