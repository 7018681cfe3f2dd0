package cluster_test

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// files is an origin with a number of URLs of one size.
type files struct {
	*testkit.Origin
	t    testing.TB
	body []byte
	urls []string
}

func newFiles(t testing.TB, count, size int) *files {
	f := &files{t: t, body: testkit.Bytes(1, size)}
	f.Origin = testkit.NewOrigin(t, testkit.Cacheable(f.body, time.Hour))
	for i := range count {
		f.urls = append(f.urls, fmt.Sprint(f.URL, "/", i))
	}
	return f
}

// read gets them all through a node, and returns the share that the origin sent.
func (f *files) read(through *cluster.Member) float64 {
	f.t.Helper()
	before := f.Sent()
	for _, url := range f.urls {
		if reply := through.Get(url); reply.Status != http.StatusOK || !bytes.Equal(reply.Body, f.body) {
			f.t.Fatalf("%s: status %d with %d bytes", url, reply.Status, len(reply.Body))
		}
	}
	return float64(f.Sent()-before) / float64(len(f.urls)*len(f.body))
}

func withDisks(disks ...node.Size) cluster.Options {
	return cluster.Options{Configure: func(i int, cfg *node.Config) { cfg.Disk, cfg.MaxBandwidth = disks[i], 64*units.MiB }}
}

// It is a 400 MiB node and three of 20 MiB, reading 250 MB, at a tenth of the size.
func TestALargeDiskMakesUpForSmallOnes(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 4, withDisks(2*units.MiB, 40*units.MiB, 2*units.MiB, 2*units.MiB))
	f := newFiles(t, 250, 100_000)
	f.read(&c.Nodes[0].Member)
	f.read(&c.Nodes[2].Member)
	if again := f.read(&c.Nodes[3].Member); again >= 0.02 {
		t.Errorf("the third pass fetched %.1f%% again", 100*again)
	}
}

func TestANodeWithoutADiskIsHomeToNothing(t *testing.T) {
	t.Parallel()
	options := withDisks(0, units.GiB, 0)
	options.Seams = cluster.SmallSlices
	c := cluster.Start(t, 3, options)
	for _, f := range []*files{newFiles(t, 20, 1000), newFiles(t, 3, 10*cluster.SliceSize)} {
		f.read(&c.Nodes[0].Member)
		if again := f.read(&c.Nodes[2].Member); again > 0 {
			t.Errorf("the origin sent %.0f%% again", 100*again)
		}
		for _, url := range f.urls {
			if home := c.Nodes[0].Explain(url).Home.Name; home != c.Nodes[1].Name {
				t.Fatalf("the home of %s is %s", url, home)
			}
		}
	}
	wantWarning(t, c.Nodes[0], "")
	c.Stop(1)
	newFiles(t, 5, 1000).read(&c.Nodes[0].Member)
	wantWarning(t, c.Nodes[0], "no running node has a disk")
}

func wantWarning(t *testing.T, n *cluster.Node, want string) {
	t.Helper()
	if got := strings.Join(n.Status().Warnings, "\n"); !strings.Contains(got, want) || want == "" && got != "" {
		t.Errorf("%s warns of %q, want %q", n.Name, got, want)
	}
}

func TestADeathCostsNothingOnceTheBackupsAreMade(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 4, withDisks(units.GiB, units.GiB, units.GiB, units.GiB))
	f := newFiles(t, 100, 20_000)
	// The asker dies too, so none of its copies can help.
	f.read(&c.Nodes[0].Member)
	awaitCopies(t, c, f, 2)
	c.Stop(0)
	if again := f.read(&c.Nodes[1].Member); again > 0 {
		t.Errorf("the origin sent %.0f%% again", 100*again)
	}
}

func TestMinCopiesMeansThatMany(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.MinCopies = 2 }})
	f := newFiles(t, 30, 1000)
	for _, url := range f.urls {
		c.Nodes[c.Home(url)].Get(url)
	}
	testkit.Eventually(t, "each object is placed twice, and nowhere else", func() bool {
		return !slices.ContainsFunc(f.urls, func(url string) bool {
			return len(holdersOf(c, url, object.Placed)) != 2 || len(holdersOf(c, url, object.Spare)) != 2
		})
	})
	c.Stop(2)
	wantWarning(t, c.Nodes[0], "")
	c.Stop(1)
	wantWarning(t, c.Nodes[0], "--min-copies is 2, but")
}

func TestARestartKeepsTheDemand(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 1, cluster.Options{})
	f, n := newFiles(t, 1, 1000), c.Nodes[0]
	rate := func() float64 { return n.Explain(f.urls[0]).Rate }
	testkit.Eventually(t, "the object is hot", func() bool { f.read(&n.Member); return rate() > 3 })
	c.Restart(0)
	testkit.Eventually(t, "it is still known to be", func() bool { return rate() > 0.1 })

	c.Stop(0)
	if err := os.WriteFile(filepath.Join(n.Dir, "demand"), []byte("damaged"), 0o600); err != nil {
		t.Fatal(err)
	}
	if c.Restart(0); f.read(&n.Member) > 0 || !strings.Contains(n.Log(), "will learn it again") {
		t.Errorf("with a damaged record, the log is:\n%s", n.Log())
	}
}

// BenchmarkUnequalDisks reads 250 MB three times through a 400 MiB node and three of 20 MiB.
func BenchmarkUnequalDisks(b *testing.B) {
	for _, count := range []int{1000, 5} {
		b.Run(fmt.Sprint(count, "-files"), func(b *testing.B) {
			for b.Loop() {
				c := cluster.Start(b, 4, withDisks(20*units.MiB, 400*units.MiB, 20*units.MiB, 20*units.MiB))
				f := newFiles(b, count, 250_000_000/count)
				f.read(&c.Nodes[0].Member)
				f.read(&c.Nodes[2].Member)
				b.ReportMetric(100*f.read(&c.Nodes[3].Member), "%resent")
			}
		})
	}
}
