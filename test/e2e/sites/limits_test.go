package sites_test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/site/sites"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// watchReport waits until the only site's report meets a condition.
func watchReport(t *testing.T, n *cluster.Node, what string, condition func(sites.Report) bool) (r sites.Report) {
	t.Helper()
	testkit.Eventually(t, what, func() bool {
		listing, err := sites.List(t.Context(), n.Admin, false)
		if err != nil || len(listing.Sites) != 1 {
			return false
		}
		r = listing.Sites[0]
		return condition(r)
	})
	return r
}

func submitSite(t *testing.T, n *cluster.Node, request sites.Request) {
	t.Helper()
	if err := sites.Add(t.Context(), n.Admin, request); err != nil {
		t.Fatal(err)
	}
}

// The graph gives no sizes, so each file counts as 16 KiB.
func TestSitesKeepTheBudgetWhenFilesAreLargerThanPlanned(t *testing.T) {
	t.Parallel()
	routes := http.NewServeMux()
	routes.Handle("/", testkit.Cacheable(testkit.Bytes(1, 100*units.KiB), time.Hour))
	routes.Handle("/huge", testkit.Cacheable(make([]byte, 20*units.MiB), time.Hour))
	o := testkit.NewOrigin(t, routes)
	n := cluster.Start(t, 1, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.MaxBandwidth = 64 * units.KiB }}).Nodes[0]
	submitSite(t, n, sites.Request{Spec: sites.Spec{URL: o.URL + "/"}, Graph: fmt.Sprintf("%[1]s/ %[1]s/huge\n", o.URL)})
	r := watchReport(t, n, "the node has tried its share", func(r sites.Report) bool { return r.State == sites.Ready })
	if warnings := strings.Join(r.Warnings, "\n"); !strings.Contains(warnings, "/huge: the object is larger than a minute of --max-bandwidth") {
		t.Errorf("warnings: %s", warnings)
	}
	if received := n.Parts.Replication.Stats().Received; !n.Placed(o.URL+"/") || received > units.MiB {
		t.Errorf("%d bytes were copied, and the file that fits is placed: %v", received, n.Placed(o.URL+"/"))
	}
}

func TestSitesKeepTheirPlanThroughAnOutageInARecrawl(t *testing.T) {
	t.Parallel()
	files := smallSite()
	var status atomic.Int32
	o := testkit.NewOrigin(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if code := int(status.Load()); code != 0 && strings.HasSuffix(r.URL.Path, ".html") {
			w.WriteHeader(code)
			return
		}
		w.Header().Set("Cache-Control", "max-age=0, must-revalidate")
		w.Header().Set("ETag", `"1"`)
		_, _ = w.Write(files[r.URL.Path])
	}))
	n := startCluster(t, 1).Nodes[0]
	submitSite(t, n, sites.Request{Spec: sites.Spec{URL: o.URL + "/", Refresh: time.Second, Recrawl: time.Second}})
	watchReport(t, n, "the site is crawled", func(r sites.Report) bool { return r.Objects == len(files) })
	status.Store(http.StatusBadGateway)
	// A crawl under way may lose its last two pages, and still count.
	r := watchReport(t, n, "the outage is met", func(r sites.Report) bool { return r.Failure != "" || r.Objects < len(files)/2 })
	if r.Objects < len(files)-2 || !strings.Contains(r.Failure, "the last plan stays") {
		t.Fatalf("during the outage: %+v", r)
	}
	status.Store(http.StatusGone)
	watchReport(t, n, "pages that are gone leave the plan", func(r sites.Report) bool { return r.Objects == 1 && r.Failure == "" })
}

func TestSitesCrawlFollowsNoRedirectToARefusedAddress(t *testing.T) {
	t.Parallel()
	routes := http.NewServeMux()
	routes.Handle("/", testkit.Cacheable([]byte(`<html><a href="/away"></a>`), time.Hour))
	away := http.RedirectHandler("http://inner.test/redirected", http.StatusFound)
	routes.Handle("/away", away)
	routes.Handle("robots.test/robots.txt", away)
	site := testkit.NewOrigin(t, routes)
	n := cluster.Start(t, 1, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.AllowOrigin = nil },
		// Whatever the node dials, it gets the test's own origin.
		Seams: func(int) seam.Seams {
			return seam.Seams{Origin: func(cfg *origin.Config) {
				cfg.Resolver = testkit.PublicResolver{}
				cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
					if !strings.HasPrefix(address, "203.0.113.1:") {
						t.Errorf("dialled %s", address)
					}
					return new(net.Dialer).DialContext(ctx, network, site.Listener.Addr().String())
				}
			}}
		},
	}).Nodes[0]
	for root, failure := range map[string]string{
		"http://robots.test/": "--allow-origin", "http://root.test/away": "redirects to another site", "http://link.test/": "",
	} {
		submitSite(t, n, sites.Request{Spec: sites.Spec{URL: root}})
		r := watchReport(t, n, "the crawl ends", func(r sites.Report) bool { return r.State != sites.Crawling })
		if !strings.Contains(r.Failure, failure) || failure == "" && r.Objects != 1 || site.Requests("/redirected") != 0 {
			t.Errorf("%s: %+v", root, r)
		}
		if err := sites.Remove(t.Context(), n.Admin, root); err != nil {
			t.Fatal(err)
		}
	}
}

func TestSitesAreLimitedInNumber(t *testing.T) {
	const most = 64
	o := testkit.NewOrigin(t, testkit.Cacheable([]byte("page"), time.Hour))
	n := cluster.Start(t, 1, cluster.Options{Seams: func(int) seam.Seams {
		return seam.Seams{Origin: func(cfg *origin.Config) {
			cfg.Resolver = testkit.PublicResolver{}
			cfg.Dial = func(ctx context.Context, network, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, network, o.Listener.Addr().String())
			}
		}}
	}}).Nodes[0]
	request := func(i int) sites.Request {
		return sites.Request{Spec: sites.Spec{URL: fmt.Sprintf("http://site%d.test/", i)}}
	}
	for i := range most {
		submitSite(t, n, request(i))
	}
	if err := sites.Add(t.Context(), n.Admin, request(most)); err == nil || !strings.Contains(err.Error(), "remove one first") {
		t.Errorf("one site too many: %v", err)
	}
	submitSite(t, n, request(0)) // A policy can still be replaced.
}
