package cluster_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// beginSlice has one node after another begin to read a slice that the origin halts in.
// finish lets the origin go on, and checks what the clients of the running nodes get.
func beginSlice(t *testing.T, c *cluster.Cluster) (origin *testkit.Origin, finish func()) {
	file, goOn := testkit.Bytes(1, 8*cluster.SliceSize), make(chan struct{})
	origin = testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		testkit.Cacheable(file, time.Hour).ServeHTTP(&gated{ResponseWriter: w, gates: []int{cluster.SliceSize / 2}, open: goOn}, r)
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
	for name, begin := range map[string]func(*testing.T) (*cluster.Cluster, func()){
		"joined": func(t *testing.T) (*cluster.Cluster, func()) {
			c := cluster.Start(t, 5, cluster.Options{Seams: cluster.SmallSlices})
			_, finish := beginSlice(t, c)
			return c, finish
		},
		"lined-up": func(t *testing.T) (*cluster.Cluster, func()) {
			c, _, finish := readInLine(t, 5)
			return c, finish
		},
	} {
		for lost := range 5 {
			t.Run(fmt.Sprint(name, "-", lost), func(t *testing.T) {
				c, finish := begin(t)
				c.Stop(lost)
				finish()
			})
		}
	}
}

// Two holders may have two nodes in opposite orders. Each would then wait for the other's bytes.
func TestANodePassesOnOnlyWhatCameDownTheSameChain(t *testing.T) {
	c := cluster.Start(t, 3, cluster.Options{Seams: cluster.SmallSlices})
	origin, finish := beginSlice(t, c)
	defer finish()
	url := origin.URL + "/file"
	slice := slicing.Of(c.Nodes[c.Home(url)].Parts.Store.Get(url)[0].Meta, 5*cluster.SliceSize, 6*cluster.SliceSize)
	holder := c.Nodes[0].Parts.Network.View().Home(ring.PointOf(slice.Key(url))).ID
	middle := slices.IndexFunc(c.Nodes, func(n *cluster.Node) bool {
		return n.Parts.Network.View().Self.ID != holder && n != c.Nodes[c.Home(url)]
	})
	next := &wire.Endpoint{Network: c.Nodes[(middle+1)%3].Parts.Network, PeerTimeout: testkit.Patience}
	for chain, want := range map[string]wire.Kind{holder: wire.Object, "another": wire.Miss} {
		req := &wire.Request{Key: slice.Key(url), URL: url, Params: wire.Params{Slice: slice}, StoredOnly: true, Follow: chain}
		x, err := next.Call(t.Context(), c.Nodes[middle].Parts.Network.View().Self, wire.Lookup, req)
		if err != nil {
			t.Fatal(err)
		}
		if r, err := x.Await(nil, new(wire.Activity)); err != nil || r.Kind != want {
			t.Errorf("a node of the chain of %s got %+v, or %v", chain, r, err)
		}
		x.Finish(false)
	}
}

// gated writes up to each of some offsets, and goes on when it is told to.
type gated struct {
	http.ResponseWriter
	gates   []int
	open    <-chan struct{}
	written int
}

func (g *gated) Write(p []byte) (int, error) {
	if len(g.gates) > 0 && g.written >= g.gates[0] {
		_ = http.NewResponseController(g.ResponseWriter).Flush()
		<-g.open
		g.gates = g.gates[1:]
	}
	g.written += len(p)
	return g.ResponseWriter.Write(p)
}

// readInLine has all nodes read a cold file of just over four slices, and wait for three before the
// origin begins those. It returns when all are in the middle of the second, where the origin halts.
func readInLine(t *testing.T, nodes int) (c *cluster.Cluster, origin *testkit.Origin, finish func()) {
	const half = cluster.SliceSize / 2
	var waiting sync.Map // The streams on which a peer was last told to wait.
	c = startAnswering(t, nodes, func(service, _ string, s link.Stream, p []byte) {
		if r := new(wire.Reply); service == wire.Lookup && link.Receive(bytes.NewReader(p), r) == nil && r.Kind == wire.Wait {
			waiting.Store(s, true)
		} else {
			waiting.Delete(s)
		}
	})
	file, open := testkit.Bytes(1, 8*half+1), make(chan struct{})
	goOn := sync.OnceFunc(func() { close(open) })
	origin = testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		testkit.Cacheable(file, time.Hour).ServeHTTP(&gated{ResponseWriter: w, gates: []int{half, 3 * half}, open: open}, r)
	})
	t.Cleanup(goOn)
	bodies := make([]io.Reader, len(c.Nodes))
	for i, n := range c.Nodes {
		body, w := io.Pipe()
		bodies[i] = body
		t.Cleanup(func() { body.Close() })
		go func() {
			resp, err := n.Client.Get(origin.URL + "/file")
			if err == nil {
				defer resp.Body.Close()
				_, err = io.Copy(w, resp.Body)
			}
			w.CloseWithError(err)
		}()
	}
	read := func(from, to int) {
		for i, n := range c.Nodes {
			got := make([]byte, to-from)
			if _, err := io.ReadFull(bodies[i], got); n.Node != nil && (err != nil || !bytes.Equal(got, file[from:to])) {
				t.Fatalf("%s got wrong bytes from %d on, or %v", n.Name, from, err)
			}
		}
	}
	testkit.Eventually(t, "every node waits at every slice's home", func() bool {
		count := 0
		for range waiting.Range {
			count++
		}
		return count == 3*(nodes-1)
	})
	open <- struct{}{}
	read(0, 3*half)
	return c, origin, func() { goOn(); read(3*half, len(file)) }
}

func TestSlicesFromTheOriginPassThroughTheNodesInOneOrder(t *testing.T) {
	c, origin, finish := readInLine(t, 6)
	finish()
	var sent []int64
	extra := int64(-4 * (len(c.Nodes) - 1))
	for _, n := range c.Nodes {
		count := n.Parts.Engine.Stats().PeerBytes / cluster.SliceSize
		sent, extra = append(sent, count), extra+count
	}
	// The first slice goes its own way. The two that the origin doesn't halt in may be collected
	// before the node that downloads them reads its own, and their homes then send them back.
	slices.Sort(sent)
	if testkit.WantRequests(t, origin, 1); extra > 2 || sent[0] > 1+extra || sent[1] < 3 || sent[5] > 4+extra {
		t.Errorf("the nodes sent %v slices", sent)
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
