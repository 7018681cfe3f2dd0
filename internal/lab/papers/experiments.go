package main

import (
	"fmt"
	"os"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
)

// density is one of the three kinds of site in the C3i paper, with the numbers of
// communities in its Table 3.
type density struct {
	name         string
	pages, links int
	communities  []int
}

var (
	sparse   = density{"sparse", 4000, 15_000, []int{5, 12, 19, 43, 60, 86}}
	moderate = density{"moderate", 3000, 30_000, []int{3, 19, 21, 53, 108}}
	dense    = density{"dense", 2000, 40_000, []int{6, 10, 27, 32, 39, 62}}
)

const requests = 300_000

func (d density) site(communities int) sitegraph.RMAT {
	return sitegraph.RMAT{Pages: d.pages, Links: d.links, Communities: communities, Noise: 0.1, Seed: uint64(communities)}
}

// bundles also tries the site of an access log, if one was given. That has no links.
func bundles(logged *trial) {
	generated := newTrial(sitegraph.RMAT{Pages: 10_000, Links: 80_000, Communities: 40, Noise: 0.1, Seed: 1}, requests)
	bundlesOn("a generated site", generated, siteplan.BundleStatic, siteplan.BundleMarkov, siteplan.TopHot)
	if logged != nil {
		bundlesOn("the log's site", *logged, siteplan.BundleMarkov, siteplan.TopHot)
	}
}

func bundlesOn(name string, t trial, selections ...string) {
	printHead(fmt.Sprintf("Bundles: %s of %.0f MB, on one node. Object and byte hit rates, and in brackets their gains.", name, float64(t.graph.Bytes())/1e6),
		append([]string{"Bundle", "Room"}, quoted(selections)...)...)
	for _, size := range []units.Size{5e6, 10e6} {
		for _, share := range []float64{0.48, 0.6, 0.72} {
			row := []string{fmt.Sprint(int(size/1e6), " MB"), percent(share)}
			for _, selection := range selections {
				m := t.measure(t.cluster("uniform", 1, share), siteplan.Policy{Select: selection, BundleSize: size}, true)
				row = append(row, fmt.Sprintf("%s, %s (%.2f, %.2f)", percent(m.ObjectHitRate), percent(m.ByteHitRate), m.ObjectGain, m.ByteGain))
			}
			printRow(row...)
		}
	}
}

// c3i gives requests only to the policies that the paper calls off-line. Its last
// column is ours: no groups, but the placement that the communities get.
func c3i() {
	selections := []string{
		siteplan.CommunityPR, siteplan.CommunityHot, siteplan.RandomPR, siteplan.RandomHot, siteplan.TopPR, siteplan.TopHot, siteplan.All,
	}
	columns := append([]string{"Site", "Network"}, quoted(selections)...)
	printHead("C3i: 20 nodes with 20% each. Mean response in ms, averaged over the paper's numbers of communities.", columns...)
	var surpluses [][]string
	for _, d := range []density{sparse, moderate, dense} {
		var trials []trial
		for _, communities := range d.communities {
			trials = append(trials, newTrial(d.site(communities), requests))
		}
		for _, topology := range []string{"waxman", "transit-stub", "power-law"} {
			row, surplus := []string{d.name, topology}, []string{d.name}
			var base []float64
			for _, selection := range selections {
				var times, factors []float64
				for _, t := range trials {
					policy := siteplan.Policy{Select: selection}
					m := t.measure(t.cluster(topology, 20, 0.2), policy, policy.RanksByRequests())
					times, factors = append(times, m.MeanResponse), append(factors, m.ReplicaFactor)
				}
				if row = append(row, fixed(stat.Mean(times, nil), 1)); base == nil {
					base = factors
					continue
				}
				for i := range factors {
					factors[i] = 100 * (factors[i]/base[i] - 1)
				}
				surplus = append(surplus, fmt.Sprintf("%+.0f to %+.0f%%", slices.Min(factors), slices.Max(factors)))
			}
			if printRow(row...); topology == "power-law" {
				surpluses = append(surpluses, surplus)
			}
		}
	}
	printHead("C3i: replica factor beside that of `community-pr`, on the power-law network.", slices.Delete(columns, 1, 3)...)
	for _, row := range surpluses {
		printRow(row...)
	}
}

func latCDN() {
	places := []string{siteplan.LatCDN, siteplan.Popularity, siteplan.Random, siteplan.IL2P, siteplan.Greedy}
	printHead("Lat-cdn: 20 nodes. Mean response in ms.", append([]string{"Site", "Network", "Room"}, quoted(places)...)...)
	rows := func(name string, t trial, topology string) {
		for _, share := range []float64{0.01, 0.03, 0.05, 0.1} {
			row := []string{name, topology, percent(share)}
			for _, place := range places {
				row = append(row, fixed(t.measure(t.cluster(topology, 20, share), siteplan.Policy{Place: place}, true).MeanResponse, 1))
			}
			printRow(row...)
		}
	}
	for _, d := range []density{sparse, moderate} {
		t := newTrial(d.site(19), requests)
		rows(d.name, t, "waxman")
		rows(d.name, t, "power-law")
	}
	// The rule favours large objects, so it is also tried where there are none.
	even := newTrial(moderate.site(19), requests)
	even.graph.Sizes = slices.Repeat([]int64{sitegraph.DefaultSize}, even.graph.Len())
	rows("equal sizes", even, "power-law")
}

// src makes its flash crowd as the paper does, from the same requests in less time.
func src() {
	t := newTrial(moderate.site(19), 7_000_000)
	c := t.cluster("power-law", 100, 0.2)
	printHead("SRC: 100 nodes with 20% each, placed by `il2p`; 7 million requests.",
		"`--split`", "Static fraction", "Hit ratio", "Byte hit ratio", "Mean response, ms", "At 100 times the rate", "At 1,000 times")
	for _, split := range []string{"0", "1", siteplan.Hybrid, siteplan.SRC} {
		plan := t.plan(c, siteplan.Policy{Place: siteplan.IL2P, Split: split}, true)
		m := siteplan.Measure(t.graph, c, plan, t.visits, t.training())
		row := []string{"`" + split + "`", fixed(stat.Mean(plan.Static, nil), 2), fixed(m.ObjectHitRate, 3), fixed(m.ByteHitRate, 3), fixed(m.MeanResponse, 1)}
		for _, squeeze := range []time.Duration{100, 1000} {
			crowd := slices.Clone(t.visits)
			for i := range crowd {
				crowd[i].At /= squeeze
			}
			row = append(row, fixed(siteplan.Measure(t.graph, c, plan, crowd, t.training()).MeanResponse, 1))
		}
		printRow(row...)
	}
}

// choice is not from a paper. It sets the policies side by side in a small cluster.
func choice() {
	t := newTrial(moderate.site(19), requests)
	c := t.cluster("waxman", 4, 0.2)
	printHead("4 nodes with 20% each, the moderate site, a Waxman network.",
		"`--select`", "`--place`", "Knows requests", "Hits at the node", "Hits in the cluster", "Bytes from the cluster", "Mean response, ms")
	for _, informed := range []bool{false, true} {
		for _, policy := range []siteplan.Policy{
			{}, {Place: siteplan.LatCDN}, {Select: siteplan.CommunityPR}, {Select: siteplan.BundleStatic}, {Select: siteplan.TopPR},
			{Select: siteplan.CommunityHot}, {Select: siteplan.BundleMarkov}, {Select: siteplan.TopHot},
		} {
			policy, err := policy.Resolve()
			check(err)
			needsRequests := policy.RanksByRequests() || policy.Select == siteplan.BundleMarkov
			if informed != needsRequests && (policy.Select != siteplan.All || policy.Place != siteplan.Greedy) {
				continue
			}
			m := t.measure(c, policy, informed)
			printRow("`"+policy.Select+"`", "`"+policy.Place+"`", map[bool]string{true: "yes", false: "no"}[informed],
				percent(m.ObjectHitRate), percent(m.ClusterHitRate), percent(m.ClusterByteHitRate), fixed(m.MeanResponse, 1))
		}
	}
}

// stanford prints, as an edge list, a site of the size of the crawl that two of the
// papers use.
func stanford() {
	g, _, err := sitegraph.RMAT{Pages: 282_000, Links: 2_300_000, Communities: 2043, Noise: 0.1, Seed: 1}.Generate()
	check(err)
	check(g.WriteEdgeList(os.Stdout))
}
