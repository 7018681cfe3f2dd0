package clients_test

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/browser"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// resolveTestNames lets nodes resolve names under .test, and no others.
func resolveTestNames(int) seam.Seams {
	return seam.Seams{Origin: func(cfg *origin.Config) { cfg.Resolver = testkit.Resolver{} }}
}

func portOf(addr string) string {
	_, port, _ := net.SplitHostPort(strings.TrimPrefix(strings.TrimPrefix(addr, "http://"), "https://"))
	return port
}

func startGateway(t *testing.T, configure func(*node.Config)) *cluster.Cluster {
	return cluster.Start(t, 3, cluster.Options{Seams: resolveTestNames, Configure: func(_ int, cfg *node.Config) {
		cfg.GatewayDomain, cfg.GatewayAllow = "cdn.test", []string{"docs.test", "static.test"}
		configure(cfg)
	}})
}

// pythonManual serves Python's manual with every link in the tutorial and in the
// style sheets made absolute, and with its static files on a second host.
func pythonManual(root string) http.HandlerFunc {
	link := regexp.MustCompile(`((?:href|src)="|url\(["']?)([^"'#:()][^"':()]*)(["')])`)
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := os.ReadFile(filepath.Join(root, path.Clean(r.URL.Path)))
		if err != nil {
			http.NotFound(w, r)
			return
		}
		if strings.HasPrefix(r.URL.Path, "/tutorial/") || strings.HasSuffix(r.URL.Path, ".css") {
			body = link.ReplaceAllFunc(body, func(match []byte) []byte {
				parts := link.FindSubmatch(match)
				target, err := (&url.URL{Scheme: "http", Host: r.Host, Path: r.URL.Path}).Parse(string(parts[2]))
				if err != nil {
					return match
				}
				if strings.HasPrefix(target.Path, "/_static/") {
					target.Host = "static.test:" + portOf(r.Host)
				}
				return fmt.Appendf(nil, "%s%s%s", parts[1], target, parts[3])
			})
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		http.ServeContent(w, r, r.URL.Path, time.Time{}, bytes.NewReader(body))
	}
}

func TestGatewayKeepsABrowserOnItsDomain(t *testing.T) {
	docs := pythonManual(testkit.Need(t, "/usr/share/doc/python3-doc/html"))
	var direct sync.Map
	site := testkit.NewOrigin(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Via") == "" {
			direct.Store(r.Host+r.URL.Path, true)
		}
		docs(w, r)
	}))
	c := startGateway(t, func(*node.Config) {})
	// The origin's names resolve too, so a link that escapes would be followed.
	page := browser.Start(t, browser.Resolve("MAP *.test 127.0.0.1"))
	inGateway := fmt.Sprintf("docs.test.%s.cdn.test:%s", portOf(site.URL), portOf(c.Nodes[1].ProxyAddr()))
	page.Open("http://" + inGateway + "/index.html")
	const last = "/tutorial/appetite.html"
	for _, next := range []string{"/tutorial/index.html", "/tutorial/whatnow.html", "/copyright.html", "/index.html", "/tutorial/index.html", last} {
		page.Text(fmt.Sprintf(`[...document.links].find(a => a.pathname == %q && a.hostname.startsWith("docs.test")).click()`, next))
		page.Wait(fmt.Sprintf(`location.pathname == %q && document.readyState == "complete"`, next))
		if host := page.Text("location.host"); host != inGateway {
			t.Fatalf("the link to %s led to %s", next, host)
		}
	}
	if site.Requests("/_static/basic.css") == 0 {
		t.Error("the style sheet behind three absolute imports was never loaded")
	}
	direct.Range(func(link, _ any) bool {
		t.Errorf("the browser went straight to the origin for %s", link)
		return true
	})

	atOrigin := "http://docs.test:" + portOf(site.URL) + last
	testkit.Eventually(t, "the page looks as it does at the origin", func() bool {
		page.Open("http://" + inGateway + last)
		through := page.Screenshot()
		page.Open(atOrigin)
		return bytes.Equal(through, page.Screenshot())
	})
}

func TestGatewaySharesTheProxysObjects(t *testing.T) {
	const text = `<a href="https://static.test/a"><a href="http://elsewhere.test/">`
	files := newFileServer(t)
	files.put("/page.html", text, "Cache-Control", "max-age=3600", "Set-Cookie", "id=1")
	c := startGateway(t, func(cfg *node.Config) { cfg.OriginCA = []string{files.root} })
	get := func(i int, labels string) testkit.Reply {
		return testkit.Get(t, testkit.Client(t, ""), "http://"+c.Nodes[i].ProxyAddr()+"/page.html", "Host", labels+".cdn.test", "Cookie", "id=0")
	}

	refused := get(0, "elsewhere.test."+portOf(files.plain.URL))
	if refused.Status != http.StatusForbidden || !bytes.Contains(refused.Body, []byte("--gateway-allow")) || files.plain.Total() != 0 {
		t.Errorf("a site that isn't allowed got %d %q, and the origin %d requests", refused.Status, refused.Body, files.plain.Total())
	}

	want := strings.Replace(text, "https://static.test", "http://static.test.https.cdn.test", 1)
	for i := range c.Nodes {
		for _, labels := range []string{"docs.test." + portOf(files.plain.URL), "docs.test." + portOf(files.secure.URL) + ".https"} {
			if reply := get(i, labels); string(reply.Body) != want || reply.Header["Set-Cookie"] != nil {
				t.Errorf("%s at node %d: %d %q with %v", labels, i, reply.Status, reply.Body, reply.Header)
			}
		}
		if reply := c.Nodes[i].Get("http://docs.test:" + portOf(files.plain.URL) + "/page.html"); string(reply.Body) != text {
			t.Errorf("through the proxy at node %d: %q", i, reply.Body)
		}
	}
	files.wantDownloads("/page.html", 2) // once for each scheme
}
