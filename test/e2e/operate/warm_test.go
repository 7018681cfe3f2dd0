package operate_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func TestWarm(t *testing.T) {
	refused := testkit.NewOrigin(t, testkit.Cacheable(nil, time.Hour))
	var o *testkit.Origin
	o = testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Vary", "Accept-Encoding")
		switch r.URL.Path {
		case "/index.xml":
			_, _ = fmt.Fprintf(w, "<sitemapindex><sitemap><loc>%s/map.xml</loc></sitemap><sitemap><loc>%[1]s/index.xml</loc></sitemap></sitemapindex>", o.URL)
		case "/local.xml":
			_, _ = fmt.Fprintf(w, "<sitemapindex><sitemap><loc>%s</loc></sitemap></sitemapindex>", r.FormValue("file"))
		case "/map.xml":
			_, _ = fmt.Fprintf(w, "<urlset><url><loc>%s/mapped</loc></url></urlset>", o.URL)
		case "/wide.xml":
			_, _ = io.WriteString(w, "<sitemapindex>")
			for i := range 1000 {
				_, _ = fmt.Fprintf(w, "<sitemap><loc>%s/part.xml?%d</loc></sitemap>", o.URL, i)
			}
			_, _ = io.WriteString(w, "</sitemapindex>")
		case "/moved":
			http.Redirect(w, r, "/target", http.StatusMovedPermanently)
		case "/escape":
			http.Redirect(w, r, refused.URL, http.StatusFound)
		case "/private":
			w.Header().Set("Cache-Control", "private")
		default:
			_, _ = io.WriteString(w, "page")
		}
	})
	c := cluster.Start(t, 2, cluster.Options{Configure: func(_ int, cfg *node.Config) {
		cfg.AllowOrigin, cfg.Mirror = nil, []string{o.URL}
	}})
	list := filepath.Join(t.TempDir(), "urls.txt")
	if err := os.WriteFile(list, []byte("\ufeff# pages\r\n"+o.URL+"/listed\r\n\r\nnot a URL\r\n"+o.URL+"/moved"), 0o600); err != nil {
		t.Fatal(err)
	}
	result := cluster.Command(t, "warm", "--data-dir", c.Nodes[0].Dir, o.URL+"/named", "--list", list, "--sitemap", o.URL+"/index.xml")
	if result.Code != 0 || !strings.Contains(result.Out, "Cached 4 of 4") || !strings.Contains(result.Err, "urls.txt") {
		t.Errorf("warm gave %+v", result)
	}
	before := o.Total()
	for _, path := range []string{"/named", "/listed", "/target", "/mapped"} {
		testkit.WantReply(t, c.Nodes[1].Get(o.URL+path, "Accept-Encoding", "gzip, br"), 200, "page")
	}
	testkit.WantRequests(t, o, before)

	// An index can't name a file on the operator's machine.
	if err := os.WriteFile(list, []byte("<urlset><url><loc>"+o.URL+"/local</loc></url></urlset>"), 0o600); err != nil {
		t.Fatal(err)
	}
	index := o.URL + "/local.xml?file=" + list
	if result = cluster.Command(t, "warm", "--data-dir", c.Nodes[0].Dir, "--sitemap", index, "--sitemap", index); result.Code != 1 || o.Requests("/local") > 0 {
		t.Errorf("warm gave %+v", result)
	}

	result = cluster.Command(t, "warm", "--data-dir", c.Nodes[0].Dir, o.URL+"/escape", o.URL+"/private", "example.org")
	for _, cause := range []string{"--allow-origin", "private", "not a whole URL", "3 of 3"} {
		if result.Code != 1 || !strings.Contains(result.Err, cause) {
			t.Errorf("want exit code 1 and %q, got %+v", cause, result)
		}
	}
	testkit.WantRequests(t, refused, 0)

	result = cluster.Command(t, "warm", "--data-dir", c.Nodes[0].Dir, "--sitemap", o.URL+"/wide.xml")
	if result.Code != 1 || !strings.Contains(result.Err, "more than 1000 sitemaps") || o.Requests("/part.xml") > 0 {
		t.Errorf("an index and 1,000 sitemaps gave %+v", result)
	}
}

func TestWarmKnowsWhetherABodyOfUnknownLengthWasKept(t *testing.T) {
	c := cluster.Start(t, 2, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Disk, cfg.Memory, cfg.Policy = 6<<20, 1<<20, "home" }})
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-cache") // It is kept, though never fresh.
		w.Header().Set("Etag", `"1"`)
		_, _ = w.Write(make([]byte, map[string]int{"/fits": 64 << 10, "/overflows": 4 << 20}[r.URL.Path]))
	})
	for path, want := range map[string]string{"/fits": "", "/overflows": "it can't be cached: no-room"} {
		for _, n := range c.Nodes {
			url := o.URL + path + "?" + n.Name
			for c.Home(url) != 0 {
				url += "a"
			}
			var result warm.Result
			if err := n.Admin.Post(t.Context(), "warm", warm.Request{URL: url}, &result); err != nil || result.Error != want {
				t.Errorf("%s at %s: got %+v, %v", path, n.Name, result, err)
			}
		}
	}
}
