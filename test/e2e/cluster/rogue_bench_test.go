package cluster_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// BenchmarkCertification compares a cluster of five that certifies by three with
// one that doesn't, for objects of 10 KiB. The two take turns.
func BenchmarkCertification(b *testing.B) {
	const hits = 100
	on := startCertified(b, 5, 5, 3)
	off := &certifiedCluster{t: b, Cluster: cluster.Start(b, 5, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" }})}
	page := testkit.Cacheable(testkit.Bytes(11, 10<<10), time.Hour)
	origins := map[*certifiedCluster]*testkit.Origin{on: testkit.NewOrigin(b, page), off: testkit.NewOrigin(b, page)}
	took := map[string][]time.Duration{}
	measure := func(name string, n *cluster.Node, url string, want cachestatus.Source) {
		began := time.Now()
		r := n.Get(url)
		if took[name] = append(took[name], time.Since(began)); cachestatus.Parse(r.Header).Source != want {
			b.Fatalf("%s: %v", name, r.Header)
		}
	}
	names, rounds := map[*certifiedCluster]string{on: "on", off: "off"}, 0
	for b.Loop() {
		urls := map[*certifiedCluster]string{}
		for c, name := range names {
			urls[c] = c.homedAt(fmt.Sprint(origins[c].URL, "/", rounds), 0)
			measure("cold-"+name, c.Nodes[1], urls[c], cachestatus.Origin)
			measure("peer-"+name, c.Nodes[2], urls[c], cachestatus.Cluster)
		}
		for range hits {
			for c, name := range names {
				measure("hit-"+name, c.Nodes[0], urls[c], cachestatus.Local)
			}
		}
		rounds++
	}
	median := func(name string) float64 {
		slices.Sort(took[name])
		return float64(took[name][len(took[name])/2]) / float64(time.Microsecond)
	}
	for name := range took {
		b.ReportMetric(median(name), name+"-µs")
	}
	b.ReportMetric(median("hit-on")/median("hit-off"), "hit-on/off")
	b.ReportMetric(float64(origins[on].Total())/float64(origins[off].Total()), "fetches-on/off")
}
