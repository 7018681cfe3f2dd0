package cluster_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/handover"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// retire stores so many bytes on nodes whose budget would take hours over them,
// retires one, and returns the share that the origin then sends again.
func retire(t testing.TB, count, size int) float64 {
	c := cluster.StartProcesses(t, 3, "--max-bandwidth", "1KiB/s", "--disk", "4GiB")
	f, leaver := newFiles(t, count, size), c.Nodes[0]
	f.read(&leaver.Member)
	began := time.Now()
	said := leaver.Run("retire")
	t.Logf("after %v: %s", time.Since(began).Round(time.Millisecond), said)
	if code := leaver.Wait(); code != 0 {
		t.Errorf("the node ended with code %d", code)
	}
	testkit.Eventually(t, "the others forget it", func() bool {
		s := c.Nodes[1].Status()
		return len(s.Peers) == 1 && len(s.Absent) == 0
	})
	return f.read(&c.Nodes[1].Member)
}

func TestRetireHandsEverythingOver(t *testing.T) {
	t.Parallel()
	if again := retire(t, 60, 200_000); again > 0 {
		t.Errorf("the origin sent %.0f%% again", 100*again)
	}
}

func BenchmarkRetire(b *testing.B) {
	for b.Loop() {
		b.ReportMetric(100*retire(b, 2048, 1<<20), "%resent")
	}
}

func TestRetireStaysIfObjectsWouldBeLost(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 2, withDisks(units.GiB, 0))
	f, n := newFiles(t, 3, 1000), c.Nodes[0]
	f.read(&n.Member)
	if err := n.Admin.Post(t.Context(), "retire", struct{}{}, nil); err == nil || !strings.Contains(err.Error(), "3 of 3 objects") || f.read(&n.Member) > 0 {
		t.Fatalf("with nowhere to put them: %v", err)
	}
	if err := n.Admin.Post(t.Context(), "retire", map[string]bool{"force": true}, nil); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "it has left", func() bool { return len(c.Nodes[1].Status().Peers) == 0 })
}

// withoutBudget leaves retiring as the only way for an object to move.
func withoutBudget(disks ...node.Size) cluster.Options {
	return cluster.Options{Configure: func(i int, cfg *node.Config) { cfg.Disk, cfg.MaxBandwidth, cfg.Drain = disks[i], 100, 8*time.Second }}
}

func retireNode(ctx context.Context, n *cluster.Node) error {
	return n.Admin.Post(ctx, "retire", struct{}{}, nil)
}

func awaitRetired(t *testing.T, n *cluster.Node) {
	select {
	case <-n.Retired():
		_ = n.Shutdown(t.Context()) // It only waits for the one under way.
	case <-time.After(testkit.Patience):
		t.Errorf("%s hasn't retired", n.Name)
	}
}

func TestRetireDoesNotCountWhatItsOwnCopiesEvict(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 2, withoutBudget(units.GiB, units.MiB))
	f, n := newFiles(t, 100, 30_000), c.Nodes[0]
	f.read(&n.Member)
	testkit.Eventually(t, "the objects are placed", func() bool { return n.Parts.Store.Stats().Placed > 2*units.MiB })
	if err := retireNode(t.Context(), n); err == nil || !strings.Contains(err.Error(), "no room") {
		t.Errorf("3 MB went into 1 MiB: %v", err)
	}
}

func TestTwoNodesRetireAtOnce(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 4, withoutBudget(units.GiB, units.GiB, units.GiB, 0))
	f, laptop := newFiles(t, 200, 100_000), &c.Nodes[3].Member
	f.read(laptop)
	var both sync.WaitGroup
	for _, n := range c.Nodes[:2] {
		both.Go(func() {
			if err := retireNode(t.Context(), n); err != nil {
				t.Error(err)
			} else {
				awaitRetired(t, n)
			}
		})
	}
	both.Wait()
	if again := f.read(laptop); again > 0 {
		t.Errorf("the origin sent %.1f%% again", 100*again)
	}
}

func TestRetireResumesAndTakesAlongWhatClientsFetchMeanwhile(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, withoutBudget(units.GiB, units.GiB, 0))
	f, leaver, laptop := newFiles(t, 600, 30_000), c.Nodes[0], &c.Nodes[2].Member
	f.read(laptop)

	interrupted, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	ended := make(chan error, 1)
	go func() { ended <- retireNode(interrupted, leaver) }()
	testkit.Eventually(t, "it has begun", func() bool {
		var p handover.Progress
		return len(ended) > 0 || leaver.Admin.Get(t.Context(), "retire", &p) == nil && p.Objects > 0
	})
	interrupt()
	if <-ended != nil {
		go func() { ended <- retireNode(t.Context(), leaver) }()
	} else {
		ended <- nil // It was too quick to interrupt.
	}
	for deadline := time.Now().Add(testkit.Patience); len(laptop.Status().Peers) == 2 && time.Now().Before(deadline); {
		f.urls = append(f.urls, fmt.Sprint(f.URL, "/", len(f.urls)))
		laptop.Get(f.urls[len(f.urls)-1])
	}
	t.Logf("%d objects came meanwhile, and the command ended with %v", len(f.urls)-600, <-ended)
	awaitRetired(t, leaver)
	if again := f.read(laptop); again > 0 {
		t.Errorf("the origin sent %.1f%% again", 100*again)
	}
}
