package main

import (
	"context"

	"github.com/cobweb-proxy/cobweb/internal/lab/scenario"
)

type simulateCmd struct {
	experimentFlags
	Oracle bool `help:"Also show what a solver with perfect knowledge of the rates would achieve."`
}

func (*simulateCmd) Help() string {
	return `Runs a node's own estimator, solver, policy and eviction code under simulated time. The defaults are the reference workload. The first half of the run is a warm-up, and the same flags give the same report.

    cobweb simulate
    cobweb simulate --log access.log.gz --nodes 4 --disk 20GiB --html report.html
    cobweb simulate --nodes 1024 --policy cobweb --target-hops 1 --network transit-stub
    cobweb simulate --nodes 32 --zones 4 --local-demand 0.5 --policy cobweb,cobweb-unzoned,cobweb-apart
    cobweb simulate --workload surfers --objects 4000 --policy community-pr,top-pr,cobweb`
}

func (c *simulateCmd) Run(ctx context.Context, out *console) error {
	s, err := c.build(scenario.Simulated())
	if err != nil {
		return err
	}
	r := s.Report("simulated")
	if r.Results, err = s.Simulate(ctx, scenario.Simulation{Oracle: c.Oracle, Progress: out.Err}); err != nil {
		return err
	}
	return c.present(r, out)
}
