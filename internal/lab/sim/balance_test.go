package sim

import (
	"fmt"
	"iter"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/lab/netmodel"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

func TestBalancedIsFasterForTheSameBytes(t *testing.T) {
	for name, c := range map[string]struct {
		w    *workload.Workload
		disk float64
	}{
		"tight":  {workload.Zipf(spec(2000, 50_000, 500)), 0.1},
		"roomy":  {workload.Zipf(spec(2000, 50_000, 500)), 0.4},
		"nights": {workload.Days(spec(2000, 50_000, 50)), 0.15},
	} {
		t.Run(name, func(t *testing.T) {
			cfg := config(t, c.w, 4, c.disk)
			cfg.Objective = "balanced"
			ours := run(t, cfg)
			for _, cfg.Policy = range []string{"home", "passive"} {
				if r := run(t, cfg); ours.Latency.Mean > 0.9*r.Latency.Mean || float64(ours.OriginBytes) > 1.05*float64(r.OriginBytes) || r.OriginBytes < c.w.Floor(4*cfg.Disk[0]) {
					t.Errorf("%.2f ms and %d bytes, against %.2f ms and %d under %s", ours.Latency.Mean, ours.OriginBytes, r.Latency.Mean, r.OriginBytes, r.Policy)
				}
			}
		})
	}
}

func TestAReversalCostsLittleMoreThanUnderAPlainCache(t *testing.T) {
	cfg := config(t, workload.Reversal(spec(4000, 100_000, 100)), 4, 0.2)
	cfg.Objective = "balanced"
	ours := run(t, cfg)
	cfg.Policy = "home"
	if ratio := float64(ours.OriginBytes) / float64(run(t, cfg).OriginBytes); ratio > 1.15 {
		t.Errorf("%.2f times the bytes", ratio)
	}
}

func TestAnAskersCopyCostsThePassiveBaselineNoBytes(t *testing.T) {
	cfg := config(t, workload.Zipf(spec(600, 14_000, 200)), 8, 0.25)
	cfg.Policy = "home"
	home := run(t, cfg)
	cfg.Policy = "passive"
	if r := run(t, cfg); r.OriginBytes > home.OriginBytes || r.LocalHits < 2*home.LocalHits {
		t.Errorf("%d bytes and %.2f local hits, against %d and %.2f", r.OriginBytes, r.LocalHits, home.OriginBytes, home.LocalHits)
	}
}

// passes reads every object in turn, a number of times, at one a second.
func passes(objects []workload.Object, times int) *workload.Workload {
	var requests []workload.Request
	for i := range times * len(objects) {
		requests = append(requests, workload.Request{At: time.Duration(i) * time.Second, Object: int32(i % len(objects)), Client: int32(ring.Mix(uint64(i)) >> 33)})
	}
	return workload.FromRequests("passes", objects, requests)
}

func files(count int, size int64) []workload.Object {
	s := spec(count, 2, 1)
	s.MedianSize, s.MaxSize, s.SizeSigma = size, size, 0
	return workload.Zipf(s).Objects
}

func finished(t *testing.T, cfg Config) *cluster {
	t.Helper()
	c, err := newCluster(cfg)
	if err == nil {
		err = c.run(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestAnObjectLargerThanAnyDiskIsKeptInSlices(t *testing.T) {
	cfg := config(t, passes(files(1, 64<<20), 10), 4, 50.0/64)
	if r := run(t, cfg); r.OriginBytes > 0 || r.Requests != 5 {
		t.Errorf("%d requests fetched %d MiB", r.Requests, r.OriginBytes>>20)
	}
}

func TestUnequalDisksFillWithDistinctBytes(t *testing.T) {
	cfg := config(t, workload.Zipf(spec(4000, 30_000, 500)), 5, 1)
	unit := cfg.Workload.Bytes() / 200
	cfg.Objective, cfg.Disk = "balanced", []int64{unit, unit, 10 * unit, 100 * unit, 0}
	distinct := map[ring.Point]bool{}
	var bytes int64
	for _, n := range finished(t, cfg).nodes {
		n.each(func(p ring.Point, size int64, _ object.Class) {
			if !distinct[p] {
				distinct[p], bytes = true, bytes+size
			}
		})
	}
	share := float64(bytes) / float64(112*unit)
	if t.Logf("%.1f%% of the disks hold distinct objects", 100*share); share < 0.9 {
		t.Error("that is under 90%")
	}
}

func TestADeathCostsNothingOnceTheBackupsAreMade(t *testing.T) {
	for _, nodes := range []int{3, 4, 7} {
		t.Run(fmt.Sprint(nodes), func(t *testing.T) {
			w := passes(files(400, 100<<10), 2)
			w.Events = []workload.Event{{At: w.Warmup - time.Second/2, Kind: workload.NodeDown, Node: 1}}
			w.Requests = fromOneClient(w.Requests)
			cfg := config(t, w, nodes, 3/float64(nodes))
			cfg.Objective = "balanced"
			if r := run(t, cfg); r.OriginBytes > w.Bytes()/100 {
				t.Errorf("%d of %d bytes were fetched again", r.OriginBytes, w.Bytes())
			}
		})
	}
}

// fromOneClient has the node that dies make the first pass, so that its copies die with it.
func fromOneClient(requests iter.Seq[workload.Request]) iter.Seq[workload.Request] {
	return func(yield func(workload.Request) bool) {
		for r := range requests {
			if r.Client = 1; !yield(r) {
				return
			}
		}
	}
}

func TestMinCopiesHoldsOnFullDisksAndThroughChurn(t *testing.T) {
	s := spec(300, 6000, 50)
	w := workload.Churn(s, 6)
	cfg := config(t, w, 6, 0.2)
	cfg.Objective, cfg.MinCopies, cfg.Loss = "balanced", 3, 0.1
	c := finished(t, cfg)
	c.Loss = 0
	_ = c.advance(t.Context(), c.now+12*time.Minute)
	final, exact := c.inventory(), 0
	short := 0
	for i, p := range c.points {
		if standing, _ := c.homeOf(p).active.Explain(p); standing.Level == control.Fewest {
			if exact++; final.Copies[i] < 3 {
				short++
			}
		}
	}
	if exact < 20 || short > exact/10 {
		t.Errorf("%d of %d objects have fewer than three copies", short, exact)
	}
}

func TestACongestedUplinkSlowsMisses(t *testing.T) {
	cfg := config(t, workload.Zipf(spec(600, 6000, 200)), 4, 0.05)
	cfg.Policy = "home"
	free := run(t, cfg)
	network := cfg.Network.Config()
	network.Uplink = int64(float64(free.OriginBytes) / (cfg.Workload.Duration - cfg.Workload.Warmup).Seconds() / 0.8)
	network.OriginRate = network.Uplink
	cfg.Network, _ = netmodel.New(network)
	shared := run(t, cfg)
	network.Uplink = 0
	cfg.Network, _ = netmodel.New(network)
	if apart := run(t, cfg); shared.Latency.Mean < 1.1*apart.Latency.Mean {
		t.Errorf("%.1f ms on a shared link, and %.1f ms on one for each transfer", shared.Latency.Mean, apart.Latency.Mean)
	}
}

func TestNodesThatAreAloneTreatNoCopyAsSpare(t *testing.T) {
	cfg := config(t, workload.Zipf(spec(100, 2000, 200)), 4, 0.25)
	cfg.Policy = "alone"
	for _, n := range finished(t, cfg).nodes {
		if spare := n.cache.Bytes(object.Spare); spare > 0 {
			t.Errorf("node %d has %d spare bytes", n.index, spare)
		}
	}
}
