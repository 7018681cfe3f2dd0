package caching_test

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// startGet returns a response as soon as its header has come.
func startGet(t *testing.T, n *cluster.Node, url string, header ...string) *http.Response {
	t.Helper()
	r, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	resp, err := n.Client.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = resp.Body.Close() })
	return resp
}

func wantRest(t *testing.T, resp *http.Response, want string) {
	t.Helper()
	if got, err := io.ReadAll(resp.Body); err != nil || string(got) != want {
		t.Errorf("got %.60q (%d bytes) and %v, want %.60q", got, len(got), err, want)
	}
}

// flushAndWait sends what has been written, and waits for release or the client's end.
func flushAndWait(w http.ResponseWriter, r *http.Request, release <-chan struct{}) {
	w.(http.Flusher).Flush()
	select {
	case <-release:
	case <-r.Context().Done():
	}
}

// A peer that kept silent meanwhile would be given up on, and the origin asked again.
func testLateBody(t *testing.T, c *cluster.Cluster) {
	release, replies := make(chan struct{}), make(chan testkit.Reply, 1)
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "private")
		w.Header().Set("Content-Length", "4")
		flushAndWait(w, r, release)
		_, _ = io.WriteString(w, "late")
	})
	url := o.URL + "/late"
	n := c.NonHome(url)
	answered := func() int64 { return n.Parts.Engine.Stats().Served[cachestatus.Origin].Requests }
	before := answered()
	go func() {
		r, _ := testkit.Fetch(n.Client, http.MethodGet, url)
		replies <- r
	}()
	testkit.Eventually(t, "the client's node has the header", func() bool { return answered() > before })
	close(release)
	testkit.WantReply(t, <-replies, 200, "late")
	testkit.WantRequests(t, o, 1)
}

// Last-Modified alone doesn't show that two downloads of a page are the same bytes.
func TestResumeChecksWhatWasSent(t *testing.T) {
	c := cluster.Start(t, 2, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" }})
	const size, begin = 200_000, 1000
	var serial atomic.Uint64
	var stopping atomic.Bool
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		body := testkit.Bytes(0, size)
		if r.URL.RawQuery == "dynamic" {
			body = testkit.Bytes(serial.Add(1), size)
			w.Header().Set("Last-Modified", "Mon, 01 Jan 2001 00:00:00 GMT")
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Content-Length", strconv.Itoa(size))
		if _, _ = w.Write(body[:size/2]); !stopping.Load() {
			flushAndWait(w, r, nil)
		}
		_, _ = w.Write(body[size/2:])
	})
	homed := func(query string) string {
		for i := 0; ; i++ {
			if url := fmt.Sprintf("%s/%d?%s", o.URL, i, query); c.Home(url) == 1 {
				return url
			}
		}
	}
	dynamic := startGet(t, c.Nodes[0], homed("dynamic"))
	part := startGet(t, c.Nodes[0], homed(""), "Range", fmt.Sprintf("bytes=%d-", begin))
	for _, resp := range []*http.Response{dynamic, part} {
		if _, err := io.ReadFull(resp.Body, make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
	}
	stopping.Store(true)
	c.Stop(1)
	if _, err := io.ReadAll(dynamic.Body); err == nil {
		t.Error("two downloads of a changing page were joined")
	}
	wantRest(t, part, string(testkit.Bytes(0, size)[begin+1:]))
}
