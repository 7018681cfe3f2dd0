package cluster_test

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

var downloadMiB = flag.Int64("download-mib", 48, "size of the download whose peer is killed")

func wantBody(t testing.TB, m *cluster.Member, url string, want []byte) {
	t.Helper()
	reply, err := testkit.Fetch(m.Client, http.MethodGet, url)
	if err != nil || reply.Status != http.StatusOK || !bytes.Equal(reply.Body, want) {
		t.Errorf("%s at %s: status %d with %d bytes, %v", url, m.Name, reply.Status, len(reply.Body), err)
	}
}

// urlHomedAt returns a new URL whose home is the named node.
func urlHomedAt(m *cluster.Member, base, home string) string {
	for i := 0; ; i++ {
		if url := fmt.Sprintf("%s/%d", base, i); m.Explain(url).Home.Name == home {
			return url
		}
	}
}

func TestFailoverKillingAnyNodeFailsNoRequest(t *testing.T) {
	body := testkit.Bytes(1, 20<<10)
	origin := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	c := cluster.StartProcesses(t, 4, "--policy", "home")
	sweep := func(without *cluster.Process, round int) {
		var wg sync.WaitGroup
		for _, p := range c.Nodes {
			for i := 0; i < 16 && p != without; i++ {
				wg.Go(func() {
					wantBody(t, &p.Member, fmt.Sprintf("%s/warm/%d", origin.URL, i), body)
					wantBody(t, &p.Member, fmt.Sprintf("%s/cold/%d/%d", origin.URL, round, i), body)
				})
			}
		}
		wg.Wait()
	}
	sweep(nil, -1)
	for i, victim := range c.Nodes {
		victim.Kill()
		sweep(victim, i)
		victim.Restart()
		c.Settle()
	}
}

// repeatedBlock is a file of any size in which no two mebibytes are alike.
type repeatedBlock []byte

func (f repeatedBlock) ReadAt(p []byte, offset int64) (int, error) {
	for done := 0; done < len(p); {
		done += copy(p[done:], f[(offset+int64(done))%int64(len(f)):])
	}
	return len(p), nil
}

func TestFailoverDownloadSurvivesItsPeer(t *testing.T) {
	file, size := repeatedBlock(testkit.Bytes(2, 1<<20+7)), *downloadMiB<<20
	var stalled atomic.Bool
	origin := testkit.NewOrigin(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		if strings.HasPrefix(r.URL.Path, "/sliced") {
			w.Header().Set("ETag", `"1"`)
			http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(file, 0, size))
			return
		}
		// No validator and no ranges. The first download hangs, so that the kill finds it unfinished.
		w.Header().Set("Content-Length", strconv.FormatInt(size, 10))
		if stalled.CompareAndSwap(false, true) {
			_, _ = io.Copy(w, io.NewSectionReader(file, 0, size/2))
			<-r.Context().Done()
			return
		}
		_, _ = io.Copy(w, io.NewSectionReader(file, 0, size))
	}))
	c := cluster.StartProcesses(t, 2, "--policy", "home")
	requester, victim := c.Nodes[0], c.Nodes[1]
	download := func(url string, midway func()) {
		t.Helper()
		response, err := requester.Client.Get(url)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		got, want := make([]byte, 1<<20), make([]byte, 1<<20)
		for offset := int64(0); offset < size; offset += 1 << 20 {
			if offset == 2<<20 {
				midway()
			}
			_, _ = file.ReadAt(want, offset)
			if _, err := io.ReadFull(response.Body, got); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("%s went wrong at %d: %v", url, offset, err)
			}
		}
	}
	download(urlHomedAt(&requester.Member, origin.URL+"/whole", victim.Name), victim.Kill)
	victim.Restart()
	c.Settle()
	sliced := urlHomedAt(&requester.Member, origin.URL+"/sliced", victim.Name)
	download(sliced, func() {})
	download(sliced, victim.Kill)
}

// faultyNetwork is a node's network with a fault in it.
type faultyNetwork struct {
	link.Network
	disputed *ring.Point // the node takes its peer for the home of this point
	asked    *atomic.Int64
}

func (n faultyNetwork) View() *ring.View {
	v := *n.Network.View()
	if n.disputed != nil && len(v.Peers) > 0 {
		v.Peers = slices.Clone(v.Peers)
		v.Self.Position, v.Peers[0].Position = ^*n.disputed, *n.disputed
	}
	return &v
}

func (n faultyNetwork) Handle(service string, h link.Handler) {
	n.Network.Handle(service, func(ctx context.Context, from string, s link.Stream) error {
		if service == wire.Lookup {
			n.asked.Add(1)
		}
		return h(ctx, from, s)
	})
}

func startFaultyPair(t *testing.T, timeout time.Duration, fault func(i int) faultyNetwork) *cluster.Cluster {
	return cluster.Start(t, 2, cluster.Options{
		Seams: func(i int) seam.Seams {
			return seam.Seams{
				Lookup: func(cfg *lookup.Config) { cfg.PeerTimeout = timeout },
				Network: func(real link.Network) link.Network {
					n := fault(i)
					n.Network = real
					return n
				},
			}
		},
		Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" },
	})
}

// An hour's timeout turns any wait for one into a failure of the test.
func TestFailoverTwoNodesEachTakeTheOtherForTheHome(t *testing.T) {
	t.Parallel()
	body, asked := []byte("answered"), new(atomic.Int64)
	origin := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	url := origin.URL + "/disputed"
	c := startFaultyPair(t, time.Hour, func(int) faultyNetwork { return faultyNetwork{disputed: new(ring.PointOf(url)), asked: asked} })
	var wg sync.WaitGroup
	for _, n := range c.Nodes {
		wg.Go(func() { wantBody(t, &n.Member, url, body) })
	}
	if wg.Wait(); asked.Load() < 1 || asked.Load() > 2 {
		t.Errorf("the nodes asked each other %d times", asked.Load())
	}
}

func TestFailoverNobodyHasTheObject(t *testing.T) {
	t.Parallel()
	body, asked := []byte("answered"), new(atomic.Int64)
	origin := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	c := startFaultyPair(t, time.Hour, func(int) faultyNetwork { return faultyNetwork{asked: asked} })
	const n = 20
	for i := range n {
		wantBody(t, &c.Nodes[0].Member, fmt.Sprintf("%s/%d", origin.URL, i), body)
	}
	// One lookup at the home, and at most one at the previous home.
	if origin.Total() != n || asked.Load() > 2*n {
		t.Errorf("%d misses took %d origin requests and %d peer requests", n, origin.Total(), asked.Load())
	}
}

// BenchmarkFailoverColdMiss shows what the lookup adds when nobody has the object.
func BenchmarkFailoverColdMiss(b *testing.B) {
	origin := testkit.NewOrigin(b, testkit.Cacheable([]byte("cold"), time.Hour))
	through, direct := cluster.Start(b, 8, cluster.Options{}).Nodes[0].Client, testkit.Client(b, "")
	var added time.Duration
	for i := 0; b.Loop(); i++ {
		url, began := fmt.Sprintf("%s/%d", origin.URL, i), time.Now()
		testkit.Get(b, through, url)
		between := time.Now()
		testkit.Get(b, direct, url)
		added += between.Sub(began) - time.Since(between)
	}
	b.ReportMetric(added.Seconds()*1000/float64(b.N), "ms-added")
}
