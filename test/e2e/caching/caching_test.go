package caching_test

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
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

func TestCaching(t *testing.T) {
	c := cluster.Start(t, 4, cluster.Options{})
	for _, test := range []struct {
		name string
		run  func(*testing.T, *cluster.Cluster)
	}{
		{"a hit equals the miss", testHitEqualsMiss},
		{"forwarding fields don't shape a shared page", testForwardingFields},
		{"a redirect expires before its signed target", testSignedRedirect},
		{"an unsafe method invalidates everywhere", testInvalidation},
		{"early hints and trailers cross the cluster", testHintsAndTrailers},
		{"age adds up across hops", testAge},
		{"a peer sends a header without waiting for a late body", testLateBody},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, c) })
	}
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
			if cachestatus.Parse(again.Header).Source != cachestatus.Local || again.Header.Get("Age") == "" || again.Header.Get("Via") == "" {
				t.Errorf("the second reply has %v", again.Header)
			}
		}
		testkit.WantRequests(t, o, 1)
	}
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
