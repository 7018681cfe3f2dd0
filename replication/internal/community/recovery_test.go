package community

import (
	"fmt"
	"slices"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// bestMatch is the mean, over the sets of a, of the best F1 with any set of b.
func bestMatch(a, b [][]int32) float64 {
	setsOf := map[int32][]int{}
	for j, set := range b {
		for _, page := range set {
			setsOf[page] = append(setsOf[page], j)
		}
	}
	sum := 0.0
	for _, set := range a {
		shared, best := map[int]int{}, 0.0
		for _, page := range set {
			for _, j := range setsOf[page] {
				shared[j]++
			}
		}
		for j, n := range shared {
			best = max(best, 2*float64(n)/float64(len(set)+len(b[j])))
		}
		sum += best
	}
	return sum / float64(max(len(a), 1))
}

// paperSites are the paper's three densities, each with few, some and many
// communities, from its Table 3.
func paperSites(noise float64, seed uint64) []sitegraph.RMAT {
	var sites []sitegraph.RMAT
	for _, s := range [][3]int{
		{4000, 15000, 5}, {4000, 15000, 19}, {4000, 15000, 86},
		{3000, 30000, 3}, {3000, 30000, 21}, {3000, 30000, 108},
		{2000, 40000, 6}, {2000, 40000, 27}, {2000, 40000, 62},
	} {
		sites = append(sites, sitegraph.RMAT{Pages: s[0], Links: s[1], Communities: s[2], Noise: noise, Seed: seed})
	}
	return sites
}

// recovery scores both ways, so that neither missed nor invented communities pass.
func recovery(tb testing.TB, site sitegraph.RMAT, limits setLimits) (ofPlanted, ofFound float64) {
	g, planted, err := site.Generate()
	if err != nil {
		tb.Fatal(err)
	}
	found := newSearch(g, limits).run(g.PageRank(), site.Seed, nil)
	return bestMatch(planted, found), bestMatch(found, planted)
}

func TestRecoversPlantedCommunities(t *testing.T) {
	for _, site := range paperSites(0.1, 1) {
		ofPlanted, ofFound := recovery(t, site, measuredLimits)
		t.Logf("%+v: F1 %.3f over the planted, %.3f over the found", site, ofPlanted, ofFound)
		if min(ofPlanted, ofFound) < 0.9 {
			t.Errorf("%+v: F1 is under 0.9", site)
		}
	}
}

// BenchmarkSetLimits is the measurement behind measuredLimits.
func BenchmarkSetLimits(b *testing.B) {
	for _, limits := range []setLimits{{1, 1}, {4, 3}, {16, 3}, {64, 3}, {256, 3}, {64, 1}, {64, 8}, {64, 16}, {64, 32}} {
		b.Run(fmt.Sprintf("forming=%d/formed=%d", limits.forming, limits.formed), func(b *testing.B) {
			for b.Loop() {
				sites := append(paperSites(0.1, 2), paperSites(0.1, 3)...)
				mean, worst := 0.0, 1.0
				for _, site := range sites {
					ofPlanted, ofFound := recovery(b, site, limits)
					f1 := min(ofPlanted, ofFound)
					mean, worst = mean+f1/float64(len(sites)), min(worst, f1)
				}
				b.ReportMetric(mean, "mean-F1")
				b.ReportMetric(worst, "worst-F1")
			}
		})
	}
}

// BenchmarkLargeSites has the shapes that could make the search slow.
func BenchmarkLargeSites(b *testing.B) {
	for _, c := range []struct {
		communities int
		noise       float64
		sharedPage  bool
	}{{2043, 0.1, false}, {4, 0.1, false}, {2043, 0.5, false}, {20_000, 0, true}} {
		b.Run(fmt.Sprint(c), func(b *testing.B) {
			g, _, err := sitegraph.RMAT{Pages: 282_000, Links: 2_300_000, Communities: c.communities, Noise: c.noise}.Generate()
			if err != nil {
				b.Fatal(err)
			}
			links := slices.Collect(g.Links.All)
			for page := 0; c.sharedPage && page < g.Len(); page += 2 {
				links = append(links, sitegraph.Link{From: int32(page)})
			}
			g.Links = sitegraph.NewAdjacency(g.Len(), links)
			for b.Loop() {
				b.ReportMetric(float64(len(Find(g, g.PageRank(), 1, nil))), "communities")
			}
		})
	}
}
