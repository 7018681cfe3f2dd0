package sitegraph

import (
	"math"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/graph/network"
	"gonum.org/v1/gonum/graph/simple"
)

func generate(t *testing.T) (*Graph, [][]int32) {
	g, planted, err := RMAT{Pages: 400, Links: 2000, Communities: 5, Noise: 0.1, Seed: 1}.Generate()
	if err != nil {
		t.Fatal(err)
	}
	return g, planted
}

func TestGeneratedSiteHasTheStatedLinksAndNoise(t *testing.T) {
	g, planted := generate(t)
	community, noise := map[int32]int{}, 0
	for c, pages := range planted {
		for _, page := range pages {
			community[page] = c
		}
	}
	for l := range g.Links.All {
		if community[l.From] != community[l.To] {
			noise++
		}
	}
	if len(community) != 400 || g.Links.Count() != 2000 || noise != 200 {
		t.Errorf("%d pages, %d links, %d of them noise", len(community), g.Links.Count(), noise)
	}
}

func TestRanksAgreeWithGonum(t *testing.T) {
	g, _ := generate(t)
	theirs := simple.NewDirectedGraph()
	for l := range g.Links.All {
		theirs.SetEdge(simple.Edge{F: simple.Node(l.From), T: simple.Node(l.To)})
	}
	pageRank, hits := network.PageRankSparse(theirs, damping, 1e-10), network.HITS(theirs, 1e-10)
	for o, rank := range g.PageRank() {
		if math.Abs(rank-pageRank[int64(o)]) > 1e-6 {
			t.Fatalf("page %d has rank %v, and %v in gonum", o, rank, pageRank[int64(o)])
		}
	}
	hub, authority := g.HITS()
	if o := int64(floats.MaxIdx(hub)); slices.ContainsFunc(Ranked(hub), func(p int32) bool { return hits[int64(p)].Hub > hits[o].Hub }) {
		t.Error("the best hub differs")
	}
	if o := int64(floats.MaxIdx(authority)); slices.ContainsFunc(Ranked(hub), func(p int32) bool { return hits[int64(p)].Authority > hits[o].Authority }) {
		t.Error("the best authority differs")
	}
}

func TestSurfersFollowLinks(t *testing.T) {
	g, _ := generate(t)
	surfers := Surfers{Requests: 5000, Span: time.Hour, Think: time.Minute, Seed: 2}
	visits := surfers.Surf(g)
	if len(visits) != 5000 || !slices.Equal(visits, surfers.Surf(g)) {
		t.Fatal("not the same 5000 requests each time")
	}
	last := map[int32]int32{}
	for i, v := range visits {
		if from, ok := last[v.Client]; ok && !slices.Contains(g.Links.Of(from), v.Object) || i > 0 && v.At < visits[i-1].At {
			t.Fatalf("request %d is out of order, or follows no link", i)
		}
		last[v.Client] = v.Object
	}
	if len(last) < 500 || len(last) > 2500 {
		t.Errorf("%d sessions", len(last))
	}
}
