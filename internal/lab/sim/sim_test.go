package sim

import (
	"context"
	"math"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/lab/netmodel"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
)

func spec(objects, requests int, rate float64) workload.Spec {
	s := workload.Reference()
	s.Objects, s.Requests, s.Rate, s.MaxSize = objects, requests, rate, 256<<10
	return s
}

// config gives each node a share of all bytes, and the default settings.
func config(t *testing.T, w *workload.Workload, nodes int, disk float64) Config {
	t.Helper()
	t.Parallel()
	network, err := netmodel.New(netmodel.Config{Nodes: nodes, Hop: 5 * time.Millisecond, Origin: 80 * time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	return Config{
		Workload: w, Network: network, Policy: "cobweb", Objective: "latency", MaxBandwidth: 1 << 20, Seed: 1,
		Disk: slices.Repeat([]int64{int64(disk * float64(w.Bytes()))}, nodes),
	}
}

func run(t *testing.T, cfg Config) report.Result {
	t.Helper()
	r, err := Run(t.Context(), cfg)
	if err != nil || r.Failed > 0 {
		t.Fatalf("%d requests failed: %v", r.Failed, err)
	}
	return r
}

func TestCobwebBeatsTheBaselines(t *testing.T) {
	cfg := config(t, workload.Zipf(spec(600, 14_000, 200)), 8, 0.1)
	cobweb := run(t, cfg)
	if cobweb.LocalHits < 0.5 || cobweb.LevelChanges > 0.01 {
		t.Errorf("%.2f local hits, and %.4f of objects changed level in a round", cobweb.LocalHits, cobweb.LevelChanges)
	}
	for _, cfg.Policy = range []string{"home", "passive", "alone"} {
		r := run(t, cfg)
		if cobweb.Latency.Mean > 0.6*r.Latency.Mean || cobweb.OriginRequests > r.OriginRequests {
			t.Errorf("cobweb has %.1f ms and %d origin requests; %s has %.1f ms and %d",
				cobweb.Latency.Mean, cobweb.OriginRequests, r.Policy, r.Latency.Mean, r.OriginRequests)
		}
	}
}

func TestRunsRepeat(t *testing.T) {
	s := spec(200, 4000, 100)
	w := workload.Changing(s)
	w.Events = workload.Churn(s, 6).Events
	cfg := config(t, w, 6, 0.2)
	cfg.Network, _ = netmodel.New(netmodel.Config{Kind: "waxman", Nodes: 6, Hop: 5 * time.Millisecond, Origin: 80 * time.Millisecond})
	cfg.OriginLimit, cfg.MinCopies = 5, 2
	if first, second := run(t, cfg), run(t, cfg); !reflect.DeepEqual(first, second) {
		t.Errorf("the same seed gave\n%+v and\n%+v", first, second)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, cfg); err == nil {
		t.Error("a cancelled run went on")
	}
}

func TestHopTargetIsMetWithLittleStorage(t *testing.T) {
	cfg := config(t, workload.Zipf(spec(250, 18_000, 150)), 8, 1)
	cfg.TargetHops, cfg.Oracle = 0.5, true
	r := run(t, cfg)
	if ratio := r.Extra[2].Value; math.Abs(r.MeanHops/0.5-1) > 0.05 || ratio > 1.1 {
		t.Errorf("%.3f hops, with %.2f times the storage of perfect knowledge", r.MeanHops, ratio)
	}
}

func TestBandwidthIsKeptInEveryMinute(t *testing.T) {
	cfg := config(t, workload.Reversal(spec(300, 5000, 40)), 8, 1)
	cfg.MaxBandwidth = 8 << 10
	if r := run(t, cfg); r.BusiestMinute > 60*cfg.MaxBandwidth || r.BusiestMinute < 30*cfg.MaxBandwidth {
		t.Errorf("the busiest minute had %d bytes, of a budget of %d", r.BusiestMinute, 60*cfg.MaxBandwidth)
	}
}

func TestFlashCrowd(t *testing.T) {
	cfg := config(t, workload.Flash(spec(600, 10_800, 120)), 16, 0.05)
	c := run(t, cfg).Crowd
	if c.Everywhere == nil || *c.Everywhere > 5 || c.OriginRequests != 1 || c.Imbalance > 2 || c.CopiesAtEnd > 2 {
		t.Errorf("%+v", c)
	}
}

func TestGoalsOtherThanLatency(t *testing.T) {
	base := config(t, workload.Zipf(spec(600, 14_000, 200)), 4, 0.25)
	bytes, limited := base, base
	bytes.Objective, limited.OriginLimit = "bytes", 1
	plain := run(t, base)
	if r := run(t, bytes); float64(r.OriginBytes) > 0.8*float64(plain.OriginBytes) {
		t.Errorf("%d bytes from the origin when they are the objective, and %d otherwise", r.OriginBytes, plain.OriginBytes)
	}
	if r := run(t, limited); float64(r.OriginRequests) > 0.9*float64(plain.OriginRequests) {
		t.Errorf("%d origin requests under a limit, and %d otherwise", r.OriginRequests, plain.OriginRequests)
	}
}

func TestASmallDiskDoesNotThrash(t *testing.T) {
	cfg := config(t, workload.Zipf(spec(200, 9000, 100)), 4, 1)
	cfg.Disk[0] /= 20
	if r := run(t, cfg); r.LocalHits < 0.8 || r.ReplicationRate > 0.001*float64(cfg.Disk[1]) {
		t.Errorf("%.2f local hits, and %.0f bytes a second of copies", r.LocalHits, r.ReplicationRate)
	}
}

// Once messages arrive again, every node holds just what the homes say, whatever
// was lost and whoever restarted.
func TestWedgesConverge(t *testing.T) {
	const nodes = 12
	s := spec(150, 6000, 100)
	w := workload.Reversal(s)
	w.Events = workload.Churn(s, nodes).Events
	cfg := config(t, w, nodes, 2)
	cfg.Loss, cfg.TargetHops = 0.3, 0.4
	c, err := newCluster(cfg)
	if err != nil {
		t.Fatal(err)
	}
	_ = c.run(t.Context())
	c.Loss = 0
	_ = c.advance(t.Context(), c.now+8*time.Minute)
	replicas := 0
	for _, p := range c.points {
		home := c.homeOf(p)
		standing, tracked := home.active.Explain(p)
		for _, n := range c.nodes {
			wanted := tracked && standing.Level.Includes(n.self.Position, p)
			if _, placed := n.holds(p); n != home && placed != wanted {
				t.Errorf("node %d: placed is %t for %+v", n.index, placed, standing)
			} else if placed && n != home {
				replicas++
			}
		}
	}
	if replicas < nodes {
		t.Errorf("only %d replicas were left to compare", replicas)
	}
}
