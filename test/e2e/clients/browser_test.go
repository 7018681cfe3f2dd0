package clients_test

import (
	"fmt"
	"html"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/browser"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestBrowserLoadsAPageThroughANode(t *testing.T) {
	files := http.FileServer(http.Dir(filepath.Dir(testkit.Need(t, "/usr/share/doc/sqlite3/about.html"))))
	site := testkit.NewOrigin(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Via") == "" {
			t.Errorf("%s didn't come through a node", r.URL)
		}
		files.ServeHTTP(w, r)
	}))
	c := cluster.StartProcesses(t, 4)
	page := browser.Start(t, browser.Proxy(c.Nodes[2].Admin.Addresses.Proxy))
	page.Open(site.URL + "/about.html")
	loaded := `[document.title, document.styleSheets[0].cssRules.length > 0, document.images[0].naturalWidth > 0]`
	if got := page.Text(loaded); got != "About SQLite,true,true" {
		t.Errorf("title, style sheet and image: %s", got)
	}
}

func TestBrowserOutlivesItsNodeByThePACFile(t *testing.T) {
	site := testkit.NewOrigin(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		fmt.Fprintf(w, "<title>%s</title>", html.EscapeString(r.URL.Path))
	}))
	c := cluster.Start(t, 3, cluster.Options{Seams: resolveTestNames})
	first := "http://" + c.Nodes[0].ProxyAddr()
	testkit.Eventually(t, "the PAC file lists three nodes, its own first, and then DIRECT", func() bool {
		script := string(testkit.Get(t, testkit.Client(t, ""), first+"/wpad.dat").Body)
		return strings.Count(script, "PROXY ") == 3 && strings.Contains(script, `"PROXY `+c.Nodes[0].ProxyAddr()+";") && strings.Contains(script, `; DIRECT"`)
	})
	// The file would send the browser's own requests to the nodes, which resolve none of their names.
	page := browser.Start(t, chromedp.Flag("proxy-pac-url", first+"/proxy.pac"),
		browser.Resolve("MAP site.test 127.0.0.1"))
	// load returns the last proxy that a fresh page came through.
	load := func(path string) string {
		page.Open("http://site.test:" + portOf(site.URL) + path)
		if title := page.Text("document.title"); title != path {
			t.Fatalf("%s shows %q", path, title)
		}
		return page.Text(`(r => (r.open("GET", "/via", false), r.send(), r.getResponseHeader("Via")))(new XMLHttpRequest)`)
	}
	if via := load("/before"); via != "1.1 n0" {
		t.Errorf("at first the browser goes through %q", via)
	}
	c.Stop(0)
	if via := load("/after"); via != "1.1 n1" && via != "1.1 n2" {
		t.Errorf("with its node dead, the browser goes through %q", via)
	}

	// Private destinations that the nodes would refuse go past them.
	script := string(testkit.Get(t, testkit.Client(t, ""), "http://"+c.Nodes[1].ProxyAddr()+"/proxy.pac").Body)
	got := page.Text(`(() => {
		const dnsResolve = host => ({"wiki.test": "192.168.3.4", "site.test": "127.0.0.1", "far.test": "203.0.113.1"})[host];
		const isPlainHostName = host => !host.includes(".");
		const isInNet = (...all) => (([ip, net, mask]) => ip.every((b, i) => (b & mask[i]) == net[i]))(all.map(a => a.split(".")));
		` + script + `
		return ["wiki.test", "printer", "fd00::1", "site.test", "far.test", "unknown.test"].map(h => FindProxyForURL("http://" + h, h)[0]).join("");
	})()`)
	if got != "DDDPPP" {
		t.Errorf("direct or proxy: %s", got)
	}

	c.Stop(1)
	c.Stop(2)
	if via := load("/alone"); via != "null" {
		t.Errorf("with no node left, the browser goes through %q", via)
	}
}
