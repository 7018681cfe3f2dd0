package cluster_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// halting writes half a slice, and the rest once it may go on.
type halting struct {
	http.ResponseWriter
	goOn    <-chan struct{}
	written int
}

func (h *halting) Write(p []byte) (int, error) {
	if h.written >= cluster.SliceSize/2 {
		_ = http.NewResponseController(h.ResponseWriter).Flush()
		<-h.goOn
	}
	h.written += len(p)
	return h.ResponseWriter.Write(p)
}

// beginSlice has one node after another begin to read a slice that the origin halts in.
// finish lets the origin go on, and checks what the clients of the running nodes get.
func beginSlice(t *testing.T, c *cluster.Cluster) (origin *testkit.Origin, finish func()) {
	file, goOn := testkit.Bytes(1, 8*cluster.SliceSize), make(chan struct{})
	origin = testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		testkit.Cacheable(file, time.Hour).ServeHTTP(&halting{ResponseWriter: w, goOn: goOn}, r)
	})
	var bodies []io.Reader
	for _, n := range c.Nodes {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, origin.URL+"/file", nil)
		req.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", 5*cluster.SliceSize, 6*cluster.SliceSize-1))
		resp, err := n.Client.Do(req)
		if err != nil {
			close(goOn)
			t.Fatal(err)
		}
		t.Cleanup(func() { resp.Body.Close() })
		bodies = append(bodies, resp.Body)
	}
	return origin, func() {
		close(goOn)
		for i, n := range c.Nodes {
			if got, err := io.ReadAll(bodies[i]); n.Node != nil && (err != nil || !bytes.Equal(got, file[5*cluster.SliceSize:][:cluster.SliceSize])) {
				t.Errorf("%s got %d bytes, or %v", n.Name, len(got), err)
			}
		}
	}
}

func TestNoNodeSendsASliceTwiceThatAllWantAtOnce(t *testing.T) {
	c := cluster.Start(t, 6, cluster.Options{Seams: cluster.SmallSlices})
	origin, finish := beginSlice(t, c)
	finish()
	var sent []int64
	for _, n := range c.Nodes {
		sent = append(sent, n.Parts.Engine.Stats().PeerBytes)
	}
	if testkit.WantRequests(t, origin, 1); slices.Max(sent) != cluster.SliceSize {
		t.Errorf("the nodes sent %v bytes", sent)
	}
}

func TestAChainOutlivesAnyOfItsNodes(t *testing.T) {
	for lost := range 4 {
		t.Run(fmt.Sprint(lost), func(t *testing.T) {
			c := cluster.Start(t, 5, cluster.Options{Seams: cluster.SmallSlices})
			_, finish := beginSlice(t, c)
			c.Stop(lost)
			finish()
		})
	}
}

// A satellite's round trip is close to the default --peer-timeout.
func TestADistantPeerNeedsNoLongerTimeout(t *testing.T) {
	c := cluster.Start(t, 2, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.PeerTimeout = node.DefaultConfig().PeerTimeout },
		Seams: func(int) seam.Seams {
			return seam.Seams{Delay: func(string) time.Duration { return 400 * time.Millisecond }}
		},
	})
	origin, near := testkit.NewOrigin(t, testkit.Cacheable([]byte("far"), time.Hour)), c.Nodes[0]
	testkit.Eventually(t, "the round trip is known", func() bool { return near.Status().Peers[0].RTTMillis > 0 })
	url := urlHomedAt(&near.Member, origin.URL, c.Nodes[1].Name)
	wantBody(t, &c.Nodes[1].Member, url, []byte("far"))
	wantBody(t, &near.Member, url, []byte("far"))
	testkit.WantRequests(t, origin, 1)
}
