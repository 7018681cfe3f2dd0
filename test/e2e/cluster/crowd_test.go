package cluster_test

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"runtime/pprof"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// A client of every node reads one cold file after another. Some hang up, and some stand still
// until the rest have finished. A circular wait would outlast the test's patience.
func TestACrowdGetsEachColdFileFromOneResponse(t *testing.T) {
	seed, _ := strconv.ParseUint(cmp.Or(os.Getenv("COBWEB_TEST_SEED"), "1"), 10, 64)
	t.Logf("seed %d", seed)
	for name, configure := range map[string]func(int, *node.Config){
		"cobweb":  func(int, *node.Config) {},
		"home":    func(_ int, cfg *node.Config) { cfg.Policy = "home" },
		"passive": func(_ int, cfg *node.Config) { cfg.Policy = "passive" },
		"zones":   func(i int, cfg *node.Config) { cfg.Zone, cfg.ZoneFetch = fmt.Sprint("zone", i%2), "peers" },
		"diskless": func(i int, cfg *node.Config) {
			if i > 3 {
				cfg.Disk = 0
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := cluster.Start(t, 6, cluster.Options{Configure: configure, Seams: cluster.SmallSlices})
			random := rand.New(rand.NewPCG(seed, 0))
			for range 8 {
				last := []int{0, 1, random.IntN(cluster.SliceSize), cluster.SliceSize - 1}[random.IntN(4)]
				readAsACrowd(t, c, random, testkit.Bytes(random.Uint64(), (5+random.IntN(8))*cluster.SliceSize+last))
			}
			wantNothingLeft(t, c)
		})
	}
}

func readAsACrowd(t *testing.T, c *cluster.Cluster, random *rand.Rand, file []byte) {
	origin := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		testkit.Cacheable(file, time.Hour).ServeHTTP(sluggish{w}, r)
	})
	ctx, cancel := context.WithTimeout(t.Context(), testkit.Patience)
	defer cancel()
	var begun, steady, all sync.WaitGroup
	begun.Add(len(c.Nodes))
	steady.Add(len(c.Nodes))
	for place, i := range random.Perm(len(c.Nodes)) {
		// The first reads to the end, so that the download is never given up.
		n, at, habit := c.Nodes[i], random.IntN(len(file)), min(place, 1)*random.IntN(5)
		hangsUp, pauses := habit == 1, habit == 2
		all.Go(func() {
			done := sync.OnceFunc(steady.Done)
			defer done()
			req, _ := http.NewRequestWithContext(ctx, http.MethodGet, origin.URL+"/file", nil)
			resp, err := n.Client.Do(req)
			if begun.Done(); err != nil {
				t.Errorf("%s: %v", n.Name, err)
				return
			}
			defer resp.Body.Close()
			begun.Wait()
			read := func(want []byte) {
				got := make([]byte, len(want))
				if _, err := io.ReadFull(resp.Body, got); err != nil || !bytes.Equal(got, want) {
					t.Errorf("%s got wrong bytes of a file of %d, or %v", n.Name, len(file), err)
				}
			}
			if read(file[:at]); pauses {
				done()
				steady.Wait()
			}
			if !hangsUp {
				read(file[at:])
			}
		})
	}
	all.Wait()
	if testkit.WantRequests(t, origin, 1); t.Failed() {
		t.FailNow()
	}
}

// sluggish is slower than the nodes, so that they wait for it together.
type sluggish struct{ http.ResponseWriter }

func (s sluggish) Write(p []byte) (int, error) {
	time.Sleep(time.Millisecond)
	return s.ResponseWriter.Write(p)
}

func wantNothingLeft(t *testing.T, c *cluster.Cluster) {
	testkit.Eventually(t, "no goroutine is left in the request path", func() bool {
		var stacks strings.Builder
		_ = pprof.Lookup("goroutine").WriteTo(&stacks, 1)
		return !strings.Contains(stacks.String(), "/internal/cache/lookup")
	})
	for _, n := range c.Nodes {
		testkit.Eventually(t, "an emptied store has no spool left", func() bool {
			n.Parts.Store.RemoveMatching(func(string) bool { return true }, object.Now())
			return n.Parts.Store.Stats().MemoryUsed == 0 && n.Parts.Engine.Load() == 0
		})
	}
}
