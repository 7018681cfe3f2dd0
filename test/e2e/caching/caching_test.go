package caching_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// getConcurrently sends n requests at once, spread over the nodes.
func getConcurrently(t *testing.T, c *cluster.Cluster, n int, url string, header ...string) []testkit.Reply {
	t.Helper()
	replies := make([]testkit.Reply, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() {
			var err error
			if replies[i], err = testkit.Fetch(c.Nodes[i%len(c.Nodes)].Client, http.MethodGet, url, header...); err != nil {
				t.Errorf("client %d: %v", i, err)
			}
		})
	}
	wg.Wait()
	return replies
}

// awaitClients holds the origin until n clients are waiting at the nodes.
func awaitClients(c *cluster.Cluster, n int) {
	for deadline := time.Now().Add(testkit.Patience); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		var load float64
		for _, node := range c.Nodes {
			load += node.Parts.Engine.Load()
		}
		if load >= float64(n) {
			return
		}
	}
}

func TestCaching(t *testing.T) {
	c := cluster.Start(t, 4, cluster.Options{})
	for _, test := range []struct {
		name string
		run  func(*testing.T, *cluster.Cluster)
	}{
		{"a crowd shares one fetch", testOneFetch},
		{"a hit equals the miss", testHitEqualsMiss},
		{"a cut body is an error and is not stored", testCutBody},
		{"a cookie goes to the first client only", testSetCookie},
		{"a private reply is each client's own", testPrivate},
		{"forwarding fields don't shape a shared page", testForwardingFields},
		{"each client gets an encoding it can read", testEncodings},
		{"a crowd shares one revalidation", testOneRevalidation},
		{"a redirect dies before its signed target", testSignedRedirect},
		{"an unsafe method invalidates everywhere", testInvalidation},
		{"stale copies stand in and are renewed behind", testStale},
		{"ranges and conditions are answered from the copy", testRanges},
		{"hints and trailers cross the cluster", testHintsAndTrailers},
		{"age adds up across hops", testAge},
		{"a slow reader holds up nobody", testSlowReader},
		{"HEAD and only-if-cached use the cluster's copy", testHead},
		{"clients after an invalidation share a new fetch", testInvalidatedMidway},
		{"a slow download doesn't replace a later one", testOvertaken},
		{"a range of an endless body ends with its client", testEndlessRange},
		{"a 404 is neither confirmed nor served stale", testMissing},
		{"a peer sends a header without waiting for a late body", testLateBody},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, c) })
	}
}

func testOneFetch(t *testing.T, c *cluster.Cluster) {
	body := testkit.Bytes(1, 300<<10)
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		awaitClients(c, 64)
		testkit.Cacheable(body, time.Hour).ServeHTTP(w, r)
	})
	for _, r := range getConcurrently(t, c, 64, o.URL+"/cold") {
		testkit.WantReply(t, r, 200, string(body))
	}
	testkit.WantRequests(t, o, 1)
}

func testHitEqualsMiss(t *testing.T, c *cluster.Cluster) {
	for _, size := range []int{0, 1, 16 << 10, 125_000, 128 << 10, 3<<20 + 1} {
		body := testkit.Bytes(uint64(size), size)
		o := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
		url := o.URL + "/same/" + strconv.Itoa(size)
		for _, n := range c.Nodes {
			testkit.WantReply(t, n.Get(url), 200, string(body))
			again := n.Get(url)
			testkit.WantReply(t, again, 200, string(body))
			if lookup.ParseOutcome(again.Header).Source != lookup.Local || again.Header.Get("Age") == "" || again.Header.Get("Via") == "" {
				t.Errorf("the second reply has %v", again.Header)
			}
		}
		testkit.WantRequests(t, o, 1)
	}
}

func testCutBody(t *testing.T, c *cluster.Cluster) {
	for _, size := range []int{100, 200_000} {
		for _, chunked := range []bool{false, true} {
			var mended atomic.Bool
			body := testkit.Bytes(2, size)
			o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Cache-Control", "max-age=3600")
				if !chunked {
					w.Header().Set("Content-Length", strconv.Itoa(size))
				}
				_, _ = w.Write(body[:size/2])
				if w.(http.Flusher).Flush(); !mended.Load() {
					panic(http.ErrAbortHandler)
				}
				_, _ = w.Write(body[size/2:])
			})
			url := fmt.Sprintf("%s/cut/%d/%t", o.URL, size, chunked)
			for _, n := range c.Nodes {
				if r, err := testkit.Fetch(n.Client, http.MethodGet, url); err == nil && r.Status < 500 {
					t.Errorf("%s: a cut body passed for whole: %d, %d bytes", url, r.Status, len(r.Body))
				}
			}
			mended.Store(true)
			for _, n := range c.Nodes {
				testkit.WantReply(t, n.Get(url), 200, string(body))
			}
		}
	}
}

func testSetCookie(t *testing.T, c *cluster.Cluster) {
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, _ *http.Request) {
		awaitClients(c, 12)
		w.Header().Set("Cache-Control", "public, max-age=3600")
		w.Header().Set("Set-Cookie", "id=1")
		_, _ = io.WriteString(w, "page")
	})
	cookies := 0
	for _, r := range append(getConcurrently(t, c, 12, o.URL+"/cookie"), getConcurrently(t, c, 12, o.URL+"/cookie")...) {
		testkit.WantReply(t, r, 200, "page")
		cookies += len(r.Header["Set-Cookie"])
	}
	if testkit.WantRequests(t, o, 1); cookies != 1 {
		t.Errorf("%d clients got the cookie", cookies)
	}
}

func testPrivate(t *testing.T, c *cluster.Cluster) {
	var serial atomic.Int32
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, _ *http.Request) {
		own := serial.Add(1)
		if own == 1 {
			awaitClients(c, 20)
		}
		w.Header().Set("Cache-Control", "private, max-age=3600")
		_, _ = fmt.Fprint(w, own)
	})
	seen := map[string]bool{}
	for _, r := range getConcurrently(t, c, 20, o.URL+"/private") {
		if seen[string(r.Body)] = true; r.Status != http.StatusOK {
			t.Errorf("a client got %d %.60q", r.Status, r.Body)
		}
	}
	if testkit.WantRequests(t, o, 20); len(seen) != 20 {
		t.Errorf("20 clients got %d different replies", len(seen))
	}
}

func testEncodings(t *testing.T, c *cluster.Cluster) {
	var packed bytes.Buffer
	z := gzip.NewWriter(&packed)
	_, _ = io.WriteString(z, "text")
	_ = z.Close()
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		if r.URL.Path == "/says-vary" {
			w.Header().Set("Vary", "Accept-Encoding")
		}
		if !strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
			_, _ = io.WriteString(w, "text")
			return
		}
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = w.Write(packed.Bytes())
	})
	for _, path := range []string{"/says-vary", "/forgets-vary"} {
		testkit.WantReply(t, c.Nodes[0].Get(o.URL+path, "Accept-Encoding", "gzip, br"), 200, packed.String())
		testkit.WantReply(t, c.Nodes[1].Get(o.URL+path, "Accept-Encoding", "BR,gzip"), 200, packed.String())
		for _, n := range c.Nodes {
			testkit.WantReply(t, n.Get(o.URL+path), 200, "text")
		}
	}
	testkit.WantRequests(t, o, 4)
}

// A client with a cookie fetches for itself, but a public reply is shared all the same.
func testForwardingFields(t *testing.T, c *cluster.Cluster) {
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "public, max-age=3600")
		_, _ = fmt.Fprint(w, strings.Contains(fmt.Sprint(r.Header), "elsewhere"))
	})
	for _, name := range []string{"Forwarded", "X-Forwarded-Host", "X_Forwarded_Host", "X-Original-URL", "X-Host"} {
		for _, other := range []string{"Accept", "Cookie"} {
			url := o.URL + "/" + name + "/" + other
			c.NonHome(url).Get(url, name, "elsewhere", other, "a=1")
			testkit.WantReply(t, c.NonHome(url).Get(url), 200, "false")
		}
	}
	testkit.WantRequests(t, o, 10)
	if r, err := testkit.Fetch(c.Nodes[0].Client, http.MethodPost, o.URL, "X-Forwarded-For", "elsewhere"); string(r.Body) != "true" {
		t.Errorf("a request that no cache has a part in lost its field: %v", err)
	}
}
