// Command papers reruns the comparisons of the four papers behind the site policies,
// and prints them as Markdown tables. scripts/papers.sh runs it.
//
// The papers' traces and simulators are not to be had, so sites and visitors are
// generated as they describe, and siteplan.Measure stands in for their CDN.
package main

import (
	"flag"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/lab/netmodel"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
	"github.com/cobweb-proxy/cobweb/replication/site"
)

func main() {
	log := flag.String("log", "", "an access log, to try bundles on real traffic too")
	flag.Parse()
	if err := run(flag.Args(), *log); err != nil {
		fmt.Fprintln(os.Stderr, "papers:", err)
		os.Exit(1)
	}
}

func run(names []string, log string) error {
	var logged *trial
	if log != "" {
		w, _, err := workload.Replay(log, workload.Spec{MedianSize: sitegraph.DefaultSize})
		if err != nil {
			return err
		}
		logged = &trial{w.Graph(), w.History(math.MaxInt64).Visits}
	}
	if len(names) == 0 {
		names = []string{"bundles", "c3i", "latcdn", "src", "choice"}
	}
	experiments := map[string]func(){
		"bundles": func() { bundles(logged) }, "c3i": c3i, "latcdn": latCDN, "src": src, "choice": choice, "stanford": stanford,
	}
	for _, name := range names {
		experiment, ok := experiments[name]
		if !ok {
			return fmt.Errorf("there is no experiment %q: choose from bundles, c3i, latcdn, src, choice and stanford", name)
		}
		experiment()
	}
	return nil
}

// check stops at an error. Every setting here is a constant, so one is a bug.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func printHead(title string, columns ...string) {
	fmt.Printf("\n%s\n\n", title)
	printRow(columns...)
	fmt.Println(strings.Repeat("| --- ", len(columns)) + "|")
}

func printRow(cells ...string) { fmt.Println("|", strings.Join(cells, " | "), "|") }

// trial is a site with its visitors. Plans see the first 70% of the requests, and
// are measured on the rest.
type trial struct {
	graph  *sitegraph.Graph
	visits []sitegraph.Visit
}

func (t trial) training() int { return len(t.visits) * 7 / 10 }

func newTrial(model sitegraph.RMAT, requests int) trial {
	g, _, err := model.Generate()
	check(err)
	surfers := sitegraph.Surfers{Requests: requests, Span: 7 * 24 * time.Hour, Think: 2 * time.Minute, Seed: model.Seed}
	return trial{g, surfers.Surf(g)}
}

// cluster spreads nodes over a wide network, with the origin twice as far away as
// the average node and on a link like theirs.
func (t trial) cluster(topology string, nodes int, share float64) siteplan.Cluster {
	const rate = 100e6 / 8
	network, err := netmodel.New(netmodel.Config{
		Kind: topology, Nodes: nodes, Hop: 40 * time.Millisecond, Origin: 80 * time.Millisecond, PeerRate: rate, OriginRate: rate, Seed: 1,
	})
	check(err)
	return network.Cluster(int64(share * float64(t.graph.Bytes())))
}

// plan makes a plan, from the training requests only if informed is set.
func (t trial) plan(c siteplan.Cluster, policy siteplan.Policy, informed bool) *siteplan.Plan {
	p := &siteplan.Problem{Graph: t.graph, Cluster: c, Seed: 1}
	if informed {
		p.History = t.visits[:t.training()]
	}
	plan, err := site.Plan(p, policy)
	check(err)
	return plan
}

func (t trial) measure(c siteplan.Cluster, policy siteplan.Policy, informed bool) siteplan.Measures {
	return siteplan.Measure(t.graph, c, t.plan(c, policy, informed), t.visits, t.training())
}

func percent(x float64) string             { return fmt.Sprintf("%.0f%%", 100*x) }
func fixed(x float64, decimals int) string { return fmt.Sprintf("%.*f", decimals, x) }

func quoted(names []string) (cells []string) {
	for _, name := range names {
		cells = append(cells, "`"+name+"`")
	}
	return cells
}
