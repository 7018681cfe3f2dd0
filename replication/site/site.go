// Package site plans which parts of a site to push to which nodes ahead of demand.
// It is pure: no network, no clock, and the same problem gives the same plan.
package site

import (
	"errors"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
	"github.com/cobweb-proxy/cobweb/replication/internal/place"
	"github.com/cobweb-proxy/cobweb/replication/internal/split"
)

// largestDefaultBundle is the smaller of the two sizes that the paper tried.
const largestDefaultBundle = 5 << 20

// Plan selects, places and splits as the policy says. No node is given more than
// its room.
func Plan(problem *siteplan.Problem, policy siteplan.Policy) (*siteplan.Plan, error) {
	policy, err := policy.Resolve()
	switch {
	case err != nil:
		return nil, err
	case problem.Graph.Len() == 0:
		return nil, errors.New("the site has no objects")
	case problem.Cluster.Nodes() == 0 || slices.Min(problem.Cluster.Room) < 0:
		return nil, errors.New("a plan needs at least one node, and no node's room can be negative")
	}
	if policy.Bundles() && policy.BundleSize == 0 {
		policy.BundleSize = units.Size(min(pieceLimit(problem.Cluster.Room), largestDefaultBundle))
	}
	plan := newPlanner(problem, policy).plan()
	if problem.Stop.Closed() {
		return nil, errors.New("the planning was stopped")
	}
	return plan, nil
}

func (p *planner) plan() *siteplan.Plan {
	plan := &siteplan.Plan{Policy: p.policy, Groups: p.groups}
	switch p.policy.Split {
	case siteplan.Hybrid:
		in, copies := p.place(p.Cluster.Room)
		plan.Shares = shares(in, split.Hybrid(p.Graph.Sizes, p.demand, in, copies))
		for node, share := range plan.Shares {
			plan.Static = append(plan.Static, float64(p.Graph.BytesOf(share))/float64(max(p.Cluster.Room[node], 1)))
		}
		return plan
	case siteplan.SRC:
		plan.Static = split.SRC(p.Graph, &p.Cluster, shares(p.place(p.Cluster.Room)), p.Traffic())
	default:
		fraction, _ := p.policy.Fraction()
		plan.Static = slices.Repeat([]float64{fraction}, p.Cluster.Nodes())
	}
	room := slices.Clone(p.Cluster.Room)
	for node, static := range plan.Static {
		if static < 1 {
			room[node] = int64(static * float64(room[node]))
		}
	}
	plan.Shares = shares(p.place(room))
	return plan
}

type planner struct {
	*siteplan.Problem
	policy   siteplan.Policy
	pageRank []float64
	// demand is each object's requests in the history, plus its PageRank. That adds
	// one request to the whole site: it orders the objects that the history can't
	// tell apart, and is the whole estimate when there is no history.
	demand []float64
	// score ranks the objects within a group. It is nil when they aren't ranked.
	score  []float64
	groups [][]int32
}

func newPlanner(problem *siteplan.Problem, policy siteplan.Policy) *planner {
	p := &planner{Problem: problem, policy: policy, pageRank: problem.Graph.PageRank()}
	p.demand = slices.Clone(p.pageRank)
	for _, v := range p.History {
		p.demand[v.Object]++
	}
	p.selectGroups()
	return p
}

func (p *planner) place(room []int64) (place.Input, []place.Copy) {
	in := place.Input{Pieces: p.pieces(room), Cluster: &p.Cluster, Room: room, Seed: p.Seed, Stop: p.Stop}
	return in, place.By(p.policy.Place, in)
}

func shares(in place.Input, copies []place.Copy) [][]int32 {
	shares := make([][]int32, len(in.Room))
	for _, c := range copies {
		shares[c.Node] = append(shares[c.Node], in.Pieces[c.Piece].Objects...)
	}
	return shares
}

// sortByMeanScore puts the groups whose objects score best first.
func sortByMeanScore(groups [][]int32, score []float64) {
	means := make([]float64, len(groups))
	for i, group := range groups {
		for _, o := range group {
			means[i] += score[o] / float64(len(group))
		}
	}
	unsorted := slices.Clone(groups)
	for i, from := range sitegraph.Ranked(means) {
		groups[i] = unsorted[from]
	}
}
