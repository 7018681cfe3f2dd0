package site

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/lab/netmodel"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
)

func cluster(nodes int, room int64) siteplan.Cluster {
	network, _ := netmodel.New(netmodel.Config{Nodes: nodes, Hop: 5 * time.Millisecond, Origin: 80 * time.Millisecond, PeerRate: 1e7, OriginRate: 1e6})
	return network.Cluster(room)
}

func anyProblem(t *rapid.T) *siteplan.Problem {
	var b sitegraph.Builder
	objects := rapid.IntRange(1, 40).Draw(t, "objects")
	object := rapid.Int32Range(0, int32(objects-1))
	for o := range objects {
		b.SetSize(b.Object(fmt.Sprint("/", o)), rapid.Int64Range(0, 1000).Draw(t, "size"))
	}
	for range rapid.IntRange(0, 4*objects).Draw(t, "links") {
		b.Link(object.Draw(t, "from"), object.Draw(t, "to"))
	}
	p := &siteplan.Problem{Cluster: cluster(rapid.IntRange(1, 5).Draw(t, "nodes"), 0), Seed: rapid.Uint64().Draw(t, "seed")}
	p.Graph, _ = b.Graph("", 0)
	for node := range p.Cluster.Room {
		p.Cluster.Room[node] = rapid.Int64Range(0, 6000).Draw(t, "room")
	}
	for i := range rapid.IntRange(1, 60).Draw(t, "requests") {
		p.History = append(p.History, sitegraph.Visit{At: time.Duration(i), Object: object.Draw(t, "object"), Client: rapid.Int32Range(0, 5).Draw(t, "client")})
	}
	return p
}

func hasRepeats(objects []int32) bool {
	return len(slices.Compact(slices.Sorted(slices.Values(objects)))) != len(objects)
}

// isCommunity counts links as they are written, and again with both directions as one.
func isCommunity(g *sitegraph.Graph, pages []int32) bool {
	for _, links := range []sitegraph.Adjacency{g.Links, g.Undirected()} {
		balance := 0
		for l := range links.All {
			if from, to := slices.Contains(pages, l.From), slices.Contains(pages, l.To); from && to {
				balance++
			} else if from || to {
				balance--
			}
		}
		if balance <= 0 {
			return false
		}
	}
	return true
}

func TestEveryPlanKeepsItsPromises(t *testing.T) {
	for _, selection := range siteplan.Selects() {
		t.Run(selection, rapid.MakeCheck(func(t *rapid.T) {
			p := anyProblem(t)
			policy := siteplan.Policy{
				Select: selection, Place: rapid.SampledFrom(siteplan.Places()).Draw(t, "place"),
				Split:      rapid.SampledFrom([]string{"1", "0", "0.4", "src", "hybrid"}).Draw(t, "split"),
				BundleSize: units.Size(rapid.IntRange(0, 3000).Draw(t, "bundle size")),
			}
			plan, err := Plan(p, policy)
			if again, _ := Plan(p, policy); err != nil || !reflect.DeepEqual(plan, again) {
				t.Fatalf("the same seed gave another plan (%v)", err)
			}
			for node, share := range plan.Shares {
				size, static, room := p.Graph.BytesOf(share), plan.Static[node], p.Cluster.Room[node]
				if hasRepeats(share) || size > room || !(static >= 0 && static <= 1) || float64(size) > static*float64(room)+1e-6 {
					t.Fatalf("node %d holds %v: %d bytes in %v of %d", node, share, size, static, room)
				}
			}
			if !policy.Communities() && hasRepeats(slices.Concat(plan.Groups...)) {
				t.Fatalf("the groups overlap: %v", plan.Groups)
			}
			for _, group := range plan.Groups {
				if len(group) == 0 || policy.Bundles() && p.Graph.BytesOf(group) > int64(plan.Policy.BundleSize) || policy.Communities() && !isCommunity(p.Graph, group) {
					t.Fatalf("the group %v breaks its rule", group)
				}
			}
			var svg bytes.Buffer
			err = siteplan.WritePicture(&svg, p, plan)
			if bytes.Contains(svg.Bytes(), []byte("NaN")) || bytes.Contains(svg.Bytes(), []byte("Inf")) {
				t.Fatal("the picture has a number that isn't one")
			}
			if m := siteplan.NewReport(p, plan, nil).Predicted; err != nil || math.IsNaN(m.ByteGain+m.MeanResponse+m.ReplicaFactor) || m.ObjectHitRate > m.ClusterHitRate {
				t.Fatalf("predicted %+v (%v)", m, err)
			}
		}))
	}
}

func graphOf(sizes []int64, links ...[]int32) *sitegraph.Graph {
	g := &sitegraph.Graph{Sizes: sizes, Links: sitegraph.AdjacencyOf(append(links, make([][]int32, len(sizes)-len(links))...))}
	for o := range sizes {
		g.URLs = append(g.URLs, fmt.Sprintf("/<b>&%d", o))
	}
	return g
}

func mustPlan(t testing.TB, p *siteplan.Problem, policy siteplan.Policy) *siteplan.Plan {
	t.Helper()
	plan, err := Plan(p, policy)
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func TestBundlesFollowLinksOrVisitors(t *testing.T) {
	p := &siteplan.Problem{Graph: graphOf([]int64{1, 1, 9, 1, 1, 1}, []int32{1}, []int32{2, 3, 0}, nil, []int32{4}), Cluster: cluster(1, 4)}
	for client, session := range [][]int32{{5, 4, 0}, {5, 4, 3}, {5, 0}} {
		for _, o := range session {
			p.History = append(p.History, sitegraph.Visit{Object: o, Client: int32(client)})
		}
	}
	for selection, want := range map[string][][]int32{
		siteplan.BundleStatic: {{1, 3, 0}, {4}, {5}}, // 2 is passed over, and the walk goes on
		siteplan.BundleMarkov: {{5, 0, 4}, {3}, {1}},
	} {
		if got := mustPlan(t, p, siteplan.Policy{Select: selection, BundleSize: 3}).Groups; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v, want %v", selection, got, want)
		}
	}
}

func TestSplitsFollowTheTraffic(t *testing.T) {
	// The placement takes objects 0 to 9. The traffic is for those, or for ten others.
	static := func(split string, first int32) float64 {
		p := &siteplan.Problem{Graph: graphOf(slices.Repeat([]int64{10}, 40)), Cluster: cluster(2, 100)}
		for i := range int32(4000) {
			p.History = append(p.History, sitegraph.Visit{Object: first + i/2%10, Client: i})
		}
		return mustPlan(t, p, siteplan.Policy{Place: siteplan.Everywhere, Split: split}).Static[0]
	}
	if right, wrong := static("src", 0), static("src", 20); right != 1 || wrong > 0.1 {
		t.Errorf("src keeps %v of a placement that is asked for, and %v of one that isn't", right, wrong)
	}
	if right, wrong := static("hybrid", 0), static("hybrid", 20); right < 0.5 || wrong > 0.1 {
		t.Errorf("hybrid keeps %v of a placement that is asked for, and %v of one that isn't", right, wrong)
	}
}

func TestCommunitiesSurviveARecrawl(t *testing.T) {
	g, planted, _ := sitegraph.RMAT{Pages: 300, Links: 2400, Communities: 4, Noise: 0.05, Seed: 1}.Generate()
	// The last plan joined two communities, as a fresh search wouldn't, and lacked a page.
	joined := slices.Concat(planted[0], planted[1])
	p := &siteplan.Problem{Graph: g, Cluster: cluster(2, 1<<20), Earlier: [][]int32{joined[1:]}}
	groups := mustPlan(t, p, siteplan.Policy{Select: siteplan.CommunityPR}).Groups
	if len(groups) != 3 || !slices.ContainsFunc(groups, func(group []int32) bool {
		return !slices.ContainsFunc(joined, func(page int32) bool { return !slices.Contains(group, page) })
	}) {
		t.Errorf("got %d groups, and none with the old community and its new page", len(groups))
	}
}

func TestMeasures(t *testing.T) {
	g, c := graphOf([]int64{1000, 2000, 7000}), cluster(2, 3000)
	plan := &siteplan.Plan{Shares: [][]int32{{0, 1}, {0}}, Static: []float64{1, 1}}
	visits := []sitegraph.Visit{{Object: 0, Client: 1}, {Object: 1, Client: 1}, {Object: 2}, {Object: 2}}
	got := siteplan.Measure(g, c, plan, visits, 0)
	// The second request for object 2 waits for the first: 5.2, 87 and 94 ms.
	want := siteplan.Measures{
		ObjectHitRate: 0.25, ByteHitRate: 1.0 / 17, ClusterHitRate: 0.5, ClusterByteHitRate: 3.0 / 17, Replicated: 0.2,
		ObjectGain: 1.25, ByteGain: 5.0 / 17, Covered: 0.3, ReplicaFactor: 0.75, MeanResponse: 186.2 / 4,
	}
	if fmt.Sprintf("%.4f", got) != fmt.Sprintf("%.4f", want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func TestURLsStayTextInThePicture(t *testing.T) {
	p := &siteplan.Problem{Graph: graphOf([]int64{1, 1}, []int32{1}), Cluster: cluster(1, 40)}
	var svg bytes.Buffer
	err := siteplan.WritePicture(&svg, p, mustPlan(t, p, siteplan.Policy{Select: siteplan.BundleStatic}))
	if !bytes.Contains(svg.Bytes(), []byte("&lt;b&gt;&amp;0")) {
		t.Error("the group has no label")
	}
	for d := xml.NewDecoder(&svg); err == nil; {
		_, err = d.Token()
	}
	if !errors.Is(err, io.EOF) {
		t.Error(err)
	}
}
