package crawl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// pages serves bodies by path. "-> URL" is a redirect.
type pages map[string]string

func (p pages) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, ok := p[r.URL.Path]
	to, redirects := strings.CutPrefix(body, "-> ")
	switch {
	case !ok:
		http.NotFound(w, r)
	case redirects:
		http.Redirect(w, r, to, http.StatusFound)
	default:
		w.Header().Set("Content-Type", map[bool]string{true: "text/css", false: "text/html"}[strings.HasSuffix(r.URL.Path, ".css")])
		if strings.HasSuffix(r.URL.Path, ".png") {
			w.Header().Set("Content-Type", "image/png")
		}
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
	}
}

func crawlDirect(t *testing.T, root string, access origin.Config, limits Limits) (*Result, error) {
	t.Helper()
	u, err := ParseRoot(root)
	if err != nil {
		t.Fatal(err)
	}
	return Direct(t.Context(), u, access, Config{Limits: limits})
}

func TestCrawlsALoopbackSite(t *testing.T) {
	site := pages{
		"/robots.txt": "\ufeffDisallow: /orphan-rule\nUser-agent: *\nCrawl-delay: soon\nDisallow: /private # staff\n",
		"/": `<link rel=stylesheet href="s.css"><a href="old#top">a</a><a href="/private/x">b</a><a href="gone">c</a>
			<a href="http://elsewhere.example/">d</a><a href="mailto:a@example.org">e</a><a href="/loop">f</a>`,
		"/old": "-> /docs/new", "/loop": "-> /loop", "/private/x": "secret",
		"/docs/new":        `<a href="..">up</a><img src="café 1.png">`,
		"/s.css":           `body { background: url('/docs/caf%C3%A9%201.png') }`,
		"/docs/café 1.png": strings.Repeat("x", 5000),
	}
	server := testkit.NewOrigin(t, site)
	result, err := crawlDirect(t, server.URL, origin.Config{}, Limits{})
	if err != nil {
		t.Fatal(err)
	}
	g := result.Graph
	var links []string
	for l := range g.Links.All {
		links = append(links, strings.ReplaceAll(g.URLs[l.From]+" "+g.URLs[l.To], server.URL, ""))
	}
	slices.Sort(links)
	const image = "/docs/caf%C3%A9%201.png"
	if want := []string{"/ /docs/new", "/ /s.css", "/docs/new /", "/docs/new " + image, "/s.css " + image}; !slices.Equal(links, want) || g.Len() != 4 {
		t.Errorf("got %q among %q", links, g.URLs)
	}
	if g.Sizes[0] != int64(len(site["/"])) || g.Sizes[g.Index()[server.URL+image]] != 5000 || server.Sent() >= 5000 {
		t.Errorf("sizes %v, from %d bytes sent", g.Sizes, server.Sent())
	}
	warnings := strings.Join(result.Warnings, "\n")
	if server.Requests("/private/x") != 0 || !strings.Contains(warnings, "/gone: the origin answered 404") || !strings.Contains(warnings, "1 URLs that robots.txt forbids") {
		t.Errorf("warnings: %s", warnings)
	}
}

func TestRedirectsStayUnderTheDestinationRule(t *testing.T) {
	other := testkit.NewOrigin(t, pages{"/": "another service"})
	for _, site := range []pages{{"/": "-> " + other.URL}, {"/": "home", "/robots.txt": "-> " + other.URL}} {
		server := testkit.NewOrigin(t, site)
		access := origin.Config{Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
			if address != server.Listener.Addr().String() {
				t.Errorf("dialled %s", address)
				return nil, errors.New("not the site")
			}
			return new(net.Dialer).DialContext(ctx, network, address)
		}}
		if _, err := crawlDirect(t, server.URL, access, Limits{}); err == nil || origin.Classify(err).Kind != origin.Refused {
			t.Errorf("got %v", err)
		}
	}
}

func TestFailuresSayWhy(t *testing.T) {
	for want, h := range map[string]http.Handler{
		"robots.txt forbids it":  pages{"/": "", "/robots.txt": "User-agent: cobweb\nDisallow: /"},
		"answered 404":           pages{},
		"redirects without end":  pages{"/": "-> /a", "/a": "-> /"},
		"nothing may be crawled": http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) }),
	} {
		if _, err := crawlDirect(t, testkit.NewOrigin(t, h).URL, origin.Config{}, Limits{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// endless is a site without end, which answers without a network. It is busy once.
type endless struct {
	robots   string
	requests atomic.Int64
}

func (e *endless) RoundTrip(r *http.Request) (*http.Response, error) {
	resp := &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {"text/html"}}, ContentLength: -1}
	body := fmt.Sprintf(`<a href="%[1]sa">a</a><a href="%[1]sb">b</a>`, r.URL.Path)
	if r.URL.Path == "/robots.txt" {
		body = e.robots
	}
	if e.requests.Add(1) == 2 {
		resp.StatusCode, resp.Header["Retry-After"] = http.StatusTooManyRequests, []string{"30"}
	}
	resp.Body = io.NopCloser(strings.NewReader(body))
	return resp, nil
}

func TestKeepsToItsLimits(t *testing.T) {
	for robots, each := range map[string]time.Duration{"": time.Second / 5, "User-agent: *\nCrawl-delay: 2": 2 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			site, began := &endless{robots: robots}, time.Now()
			root := &url.URL{Scheme: "http", Host: "example.org", Path: "/"}
			result, err := Crawl(t.Context(), root, Config{Limits: Limits{MaxPages: 100, Rate: 5}, Transport: site})
			if err != nil || result.Graph.Len() != 100 || site.requests.Load() != 102 || !strings.Contains(result.Warnings[0], "--max-pages") {
				t.Fatalf("%d requests gave %+v, %v", site.requests.Load(), result, err)
			}
			if took := time.Since(began); took < 30*time.Second+99*each || took > 30*time.Second+102*each {
				t.Errorf("took %v at %v a request", took, each)
			}
		})
	}
}

var documents = map[string]string{
	`<base href="/b/"><A HREF=" a&amp;b#c ">x</A><!-- <a href=no> --><script src=s>"<a href=no>"</script>`:      "a&b s",
	`<img src=i srcset="1,a.png 1x, 2.png 2x,3.png"><video poster=p><source src=v></video><object data=o>`:      "i 1,a.png 2.png 3.png p v o",
	`<style>@import "i.css"; /* url(no) */ a { content: "no"; b: URL( u ) }</style><p style="b:url('w')">`:      "i.css u w",
	`<meta http-equiv=Refresh content="0; URL='next'"><noscript><img src=n></noscript><a rel=nofollow href=no>`: "next n",
	`<meta name=robots content="noindex, nofollow"><a href=no></a><img src=i>`:                                  "i",
	"<meta charset=windows-1252><a href=caf\xe9>":                                                               "café",
	strings.Repeat(" ", 2000) + "<a href=café>":                                                                 "café",
}

func TestFindsReferences(t *testing.T) {
	for document, want := range documents {
		if got := strings.Join(htmlReferences([]byte(document), "text/html").urls, " "); got != want {
			t.Errorf("%s: got %q, want %q", document, got, want)
		}
	}
}

func FuzzReferences(f *testing.F) {
	for document := range documents {
		f.Add([]byte(document))
	}
	base := &url.URL{Scheme: "http", Host: "example.org", Path: "/a/"}
	f.Fuzz(func(t *testing.T, document []byte) {
		for _, written := range append(htmlReferences(document, "").urls, cssReferences(document)...) {
			if u := resolve(base, written); u != nil && (strings.ContainsAny(u.RequestURI(), " \r\n") || u.Fragment != "") {
				t.Fatalf("%q became %q", written, u)
			}
		}
	})
}

func FuzzRobots(f *testing.F) {
	f.Add("Allow: /a*b$\nCrawl-delay: 1.5\nSitemap: x\n")
	f.Fuzz(func(t *testing.T, rest string) {
		if parseRobots([]byte("User-agent: Cobweb\nDisallow: /private\n"+rest)).TestAgent("/private", agent) && !strings.Contains(strings.ToLower(rest), "allow") {
			t.Fatal("other lines undid a rule")
		}
	})
}
