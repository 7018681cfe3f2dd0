package scenario

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/base/progress"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/lab/sim"
)

// Simulation holds the choices that only the simulator has.
type Simulation struct {
	// Oracle adds what a solver with perfect knowledge would achieve.
	Oracle bool
	// Live, if set, has each policy's result on live nodes. A hop then takes as
	// long as it did there: the solver goes by measured times, and a real hop
	// costs more than its link delay. With zones there are two kinds of hop, and they stay as set.
	Live     []report.Result
	Progress io.Writer
}

// Simulate runs each policy in the simulator, as many at once as there are cores.
func (s *Scenario) Simulate(ctx context.Context, how Simulation) ([]report.Result, error) {
	bar := progress.New(how.Progress, "Simulated requests", int64(s.Workload.Count)*int64(len(s.Policies)))
	defer bar.Done()
	results := make([]report.Result, len(s.Policies))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, policy := range s.Policies {
		group.Go(func() (err error) {
			shown := 0
			cfg := sim.Config{
				Workload: s.Workload, Network: s.Network, Disk: s.Disk, Seed: s.Seed, Oracle: how.Oracle,
				Policy: policy.Cluster, NoLoadSharing: policy.Unshared, Unzoned: policy.Unzoned, Apart: policy.Apart, ZoneFetch: s.Goal.ZoneFetch,
				TargetHops: s.Goal.TargetHops, MaxBandwidth: int64(s.Goal.MaxBandwidth), Objective: cmp.Or(policy.Objective, s.Goal.Objective),
				MinCopies: s.Goal.MinCopies, OriginLimit: s.Goal.OriginLimit,
				Progress: func(done int) { bar.Add(int64(done - shown)); shown = done },
			}
			if how.Live != nil && how.Live[i].HopMillis > 0 && s.Network.Zones() == 1 {
				cfg.Network = s.Network.WithHop(time.Duration(how.Live[i].HopMillis * float64(time.Millisecond)))
			}
			if policy.Site != nil {
				results[i], err = simulateSite(ctx, cfg, *policy.Site)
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
