package scenario

import (
	"context"

	"gonum.org/v1/gonum/stat"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/lab/sim"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
	"github.com/cobweb-proxy/cobweb/internal/site/sites"
)

// simulateSite runs a site policy with the planner and the routing that live nodes
// use, and gives each node's whole disk to the workload's site. The plan is made
// from the requests of the warm-up, and is in place when the run begins.
func simulateSite(ctx context.Context, cfg sim.Config, policy siteplan.Policy) (report.Result, error) {
	w := cfg.Workload
	problem := &siteplan.Problem{Graph: w.Graph(), Cluster: cfg.Network.Cluster(0), History: w.History(w.Warmup).Visits, Seed: cfg.Seed}
	for node, disk := range cfg.Disk {
		problem.Cluster.Room[node] = store.Capacity(disk)
	}
	plan, err := sites.Fit(problem, policy, problem.Cluster.Room)
	if err != nil {
		return report.Result{}, err
	}
	cfg.Preload = func(node int) []int {
		objects := make([]int, len(plan.Shares[node]))
		for i, o := range plan.Shares[node] {
			objects[i] = int(o)
		}
		return objects
	}
	// A node's ID is known once it starts, and all start before the first request.
	index, holders := problem.Graph.Index(), make([][]string, problem.Graph.Len())
	mine := make([]map[int32]bool, len(plan.Shares))
	cfg.Wrap = func(node int, view func() *ring.View, base lookup.Placement) lookup.Placement {
		if mine[node] == nil {
			mine[node] = map[int32]bool{}
			for _, o := range plan.Shares[node] {
				mine[node][o], holders[o] = true, append(holders[o], view().Self.ID)
			}
		}
		return sites.Placement{Placement: base, View: view, Find: func(key string) sites.Entry {
			o := index[key]
			return sites.Entry{Holders: holders[o], Mine: mine[node][o], Caches: plan.Static[node] < 1}
		}}
	}
	result, err := sim.Run(ctx, cfg)
	result.Extra = append(result.Extra, report.Figure{Key: "static_fraction", Label: "Static fraction", Value: stat.Mean(plan.Static, nil)})
	return result, err
}
