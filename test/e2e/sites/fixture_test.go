package sites_test

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/site/sites"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// siteOrigin serves files, and counts how often it sends each body.
type siteOrigin struct {
	*testkit.Origin
	mu       sync.Mutex
	files    map[string][]byte
	gets     map[string]int
	lifetime time.Duration
}

func serveSite(t *testing.T, files map[string][]byte) *siteOrigin {
	o := &siteOrigin{files: files, gets: map[string]int{}, lifetime: time.Hour}
	o.Origin = testkit.NewOrigin(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.mu.Lock()
		body, ok := o.files[r.URL.Path]
		if r.Method == http.MethodGet && r.Header.Get("If-None-Match") == "" {
			o.gets[r.URL.Path]++
		}
		lifetime := o.lifetime
		o.mu.Unlock()
		if !ok {
			http.NotFound(w, r)
			return
		}
		if strings.HasSuffix(r.URL.Path, ".css") {
			w.Header().Set("Content-Type", "text/css")
		}
		w.Header().Set("Vary", "Accept-Encoding")
		if r.URL.Path == "/live.html" {
			w.Header().Set("Cache-Control", "no-store")
			_, _ = w.Write(body)
			return
		}
		testkit.Cacheable(body, lifetime).ServeHTTP(w, r)
	}))
	return o
}

func (o *siteOrigin) change(edit func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	edit()
}

func (o *siteOrigin) checkSentOnce(t *testing.T) {
	t.Helper()
	o.change(func() {
		for path, count := range o.gets {
			if _, exists := o.files[path]; exists && count > 1 {
				t.Errorf("%s left the origin %d times", path, count)
			}
		}
	})
}

// smallSite is a home page that links to twenty pages of 8 KiB.
func smallSite() map[string][]byte {
	files := map[string][]byte{"/": []byte("<html>")}
	for i := range 20 {
		path := fmt.Sprintf("/%d.html", i)
		files["/"], files[path] = fmt.Appendf(files["/"], `<a href="%s"></a>`, path), fmt.Appendf(nil, "<html>%-8186d", i)
	}
	return files
}

func startCluster(t *testing.T, nodes int) *cluster.Cluster {
	return cluster.Start(t, nodes, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.MaxBandwidth = units.GiB }})
}

func addSite(t *testing.T, n *cluster.Node, request sites.Request) sites.Report {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 10*testkit.Patience)
	defer cancel()
	err := sites.Add(ctx, n.Admin, request)
	var r sites.Report
	if err == nil {
		r, err = sites.Await(ctx, n.Admin, request.URL, nil)
	}
	if err != nil || r.Done != r.Total {
		t.Fatalf("%v: %+v", err, r)
	}
	return awaitReport(t, n, "the site is placed", func(sites.Report) bool { return true })
}

// awaitReport waits for a plan that is carried out and meets a condition.
func awaitReport(t *testing.T, n *cluster.Node, what string, condition func(sites.Report) bool) (r sites.Report) {
	t.Helper()
	testkit.Eventually(t, what, func() bool {
		listing, err := sites.List(t.Context(), n.Admin, true)
		if err != nil || len(listing.Sites) != 1 {
			return false
		}
		r = listing.Sites[0]
		return r.State == sites.Ready && r.Done == r.Total && condition(r)
	})
	return r
}

func nodeNamed(c *cluster.Cluster, name string) *cluster.Node {
	return c.Nodes[slices.IndexFunc(c.Nodes, func(n *cluster.Node) bool { return n.Name == name })]
}

// checkServed asks each holder for its whole share, and the next node for a
// sample of it. It expects hits, the right bytes, and no request to the origin.
func checkServed(t *testing.T, c *cluster.Cluster, o *siteOrigin, r sites.Report) {
	t.Helper()
	before := o.Total()
	for i, share := range r.Nodes {
		holder, other := nodeNamed(c, share.Name), nodeNamed(c, r.Nodes[(i+1)%len(r.Nodes)].Name)
		if share.PlannedBytes > share.Room || len(share.URLs) == 0 {
			t.Errorf("%s has %d objects, %d bytes in a room of %d", share.Name, len(share.URLs), share.PlannedBytes, share.Room)
		}
		for j, url := range share.URLs {
			if !holder.Placed(url) {
				t.Fatalf("%s doesn't hold %s", share.Name, url)
			}
			want := o.files[strings.TrimPrefix(url, o.URL)]
			if j%8 == 0 && !bytes.Equal(other.Get(url, "Accept-Encoding", "gzip").Body, want) {
				t.Fatalf("%s has other bytes at %s", url, other.Name)
			}
			reply := holder.Get(url, "Accept-Encoding", "gzip, br")
			if !bytes.Equal(reply.Body, want) || !strings.Contains(reply.Header.Get("Cache-Status"), "; hit") {
				t.Fatalf("%s: %d bytes of %d, %s", url, len(reply.Body), len(want), reply.Header.Get("Cache-Status"))
			}
		}
	}
	if after := o.Total(); after != before {
		t.Errorf("first visits made %d origin requests", after-before)
	}
}
