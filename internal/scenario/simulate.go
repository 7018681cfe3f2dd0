package scenario

import (
	"context"
	"fmt"
	"io"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/progress"
	"github.com/cobweb-proxy/cobweb/internal/report"
	"github.com/cobweb-proxy/cobweb/internal/sim"
	"github.com/cobweb-proxy/cobweb/internal/sitesim"
)

// Simulate runs each policy in the simulator, as many at once as there are
// cores. With oracle, the results say what perfect knowledge would achieve.
func (s *Scenario) Simulate(ctx context.Context, oracle bool, screen io.Writer) ([]report.Result, error) {
	bar := progress.New(screen, "Simulated requests", int64(s.Workload.Count)*int64(len(s.Policies)))
	defer bar.Done()
	results := make([]report.Result, len(s.Policies))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, policy := range s.Policies {
		group.Go(func() (err error) {
			shown := 0
			cfg := sim.Config{
				Workload: s.Workload, Network: s.Network, Disk: s.Disk, Seed: s.Seed, Oracle: oracle,
				Policy: policy.Cluster, NoLoadSharing: policy.Unshared,
				TargetHops: s.Goal.TargetHops, MaxBandwidth: int64(s.Goal.MaxBandwidth), Objective: s.Goal.Objective,
				MinCopies: s.Goal.MinCopies, OriginLimit: s.Goal.OriginLimit,
				Progress: func(done int) { bar.Add(int64(done - shown)); shown = done },
			}
			if policy.Site != nil {
				results[i], err = sitesim.Run(ctx, cfg, *policy.Site)
			} else {
				results[i], err = sim.Run(ctx, cfg)
			}
			if err != nil {
				return fmt.Errorf("simulating %s: %w", policy.Name, err)
			}
			results[i].Policy = policy.Name
			return nil
		})
	}
	return results, group.Wait()
}
