package caching_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func testOneRevalidation(t *testing.T, c *cluster.Cluster) {
	var conditional atomic.Int32
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", "Accept-Language")
		w.Header().Set("Etag", `"1"`)
		w.Header().Set("Cache-Control", "max-age=3600")
		if r.Header.Get("If-None-Match") == `"1"` {
			if conditional.Add(1) == 1 {
				awaitClients(c, 100)
			}
			w.WriteHeader(http.StatusNotModified)
			return
		}
		w.Header().Set("Age", "3600") // It arrives expired.
		_, _ = io.WriteString(w, "unchanged")
	})
	url := o.URL + "/expired"
	c.NonHome(url).Get(url, "Accept-Language", "fr")
	for _, r := range getConcurrently(t, c, 100, url, "Accept-Language", "fr") {
		testkit.WantReply(t, r, 200, "unchanged")
	}
	if testkit.WantRequests(t, o, 2); conditional.Load() != 1 {
		t.Errorf("%d conditional requests, want 1", conditional.Load())
	}
}

func testSignedRedirect(t *testing.T, c *cluster.Cluster) {
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=31536000")
		w.Header().Set("Age", r.URL.Path[1:])
		w.Header().Set("Location", "http://example.org/blob?X-Amz-Expires=600&X-Amz-Signature=0&X-Amz-Date="+time.Now().UTC().Format("20060102T150405Z"))
		w.WriteHeader(http.StatusFound)
	})
	for _, n := range c.Nodes {
		n.Get(o.URL + "/0")
		n.Get(o.URL + "/600")
	}
	if young, old := o.Requests("/0"), o.Requests("/600"); young != 1 || old != len(c.Nodes) {
		t.Errorf("a new redirect was fetched %d times and one ten minutes old %d", young, old)
	}
}

func testInvalidation(t *testing.T, c *cluster.Cluster) {
	var version atomic.Int32
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			version.Add(1)
			w.Header().Set("Location", "/linked")
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = fmt.Fprint(w, version.Load())
	})
	for round, writer := range c.Nodes {
		for _, path := range []string{"/edited", "/linked"} {
			for _, n := range c.Nodes {
				testkit.Eventually(t, "every node has the new version", func() bool { return string(n.Get(o.URL+path).Body) == strconv.Itoa(round) })
			}
		}
		if _, err := testkit.Fetch(writer.Client, http.MethodPost, o.URL+"/edited"); err != nil {
			t.Fatal(err)
		}
		testkit.WantReply(t, writer.Get(o.URL+"/edited"), 200, strconv.Itoa(round+1))
	}
}

func testStale(t *testing.T, c *cluster.Cluster) {
	var failure atomic.Int32
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600,"+r.URL.RawQuery)
		switch status := int(failure.Load()); status {
		case 0:
			w.Header().Set("Age", "4000")
			_, _ = io.WriteString(w, "old")
		case 200:
			_, _ = io.WriteString(w, "new")
		case -1:
			panic(http.ErrAbortHandler)
		default:
			w.WriteHeader(status)
		}
	})
	for i, test := range []struct {
		directive     string
		failure, want int
	}{
		{"", -1, 200}, {"", 503, 200}, {"", 500, 500}, {"must-revalidate", -1, 502}, {"s-maxage=3600", 503, 503},
		{"stale-if-error=9000", 500, 200}, {"stale-if-error=10", -1, 502},
	} {
		url := fmt.Sprintf("%s/stale/%d?%s", o.URL, i, test.directive)
		failure.Store(0)
		c.Nodes[c.Home(url)].Get(url)
		failure.Store(int32(test.failure))
		if r := c.NonHome(url).Get(url); r.Status != test.want || r.Status == 200 && string(r.Body) != "old" {
			t.Errorf("%+v: got %d %.20q", test, r.Status, r.Body)
		}
	}
	url := o.URL + "/behind?stale-while-revalidate=9000"
	n := c.NonHome(url)
	failure.Store(0)
	n.Get(url)
	failure.Store(200)
	testkit.WantReply(t, n.Get(url), 200, "old")
	testkit.Eventually(t, "the copy is renewed", func() bool { return string(n.Get(url).Body) == "new" })
	if o.Requests("/behind") != 2 {
		t.Errorf("%d requests for one renewal", o.Requests("/behind"))
	}
}

func testRanges(t *testing.T, c *cluster.Cluster) {
	o := testkit.NewOrigin(t, testkit.Cacheable([]byte("0123456789"), time.Hour))
	url := o.URL + "/digits"
	n := c.NonHome(url)
	first := n.Get(url, "Range", "bytes=2-4")
	tag := first.Header.Get("Etag")
	testkit.WantReply(t, first, 206, "234")
	testkit.WantReply(t, n.Get(url), 200, "0123456789")
	testkit.WantReply(t, n.Get(url, "Range", "bytes=-2", "If-Range", tag), 206, "89")
	testkit.WantReply(t, n.Get(url, "Range", "bytes=-2", "If-Range", `"other"`), 200, "0123456789")
	testkit.WantReply(t, n.Get(url, "Range", "bytes=10-"), 416, "")
	testkit.WantReply(t, n.Get(url, "If-None-Match", `"other", W/`+tag), 304, "")
	several := n.Get(url, "Range", "bytes=0-1,7-")
	if text := string(several.Body); several.Status != 206 || !strings.Contains(text, "0-1/10\r\n\r\n01\r\n--") || !strings.Contains(text, "7-9/10\r\n\r\n789\r\n--") {
		t.Errorf("two ranges gave %d %q", several.Status, text)
	}
	testkit.WantRequests(t, o, 1)
}

func testHintsAndTrailers(t *testing.T, c *cluster.Cluster) {
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Link", "</style.css>; rel=preload")
		w.WriteHeader(http.StatusEarlyHints)
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Trailer", "Checksum")
		_, _ = io.WriteString(w, "page")
		w.Header().Set("Checksum", "42")
	})
	url := o.URL + "/trailer"
	for i, n := range []*cluster.Node{c.NonHome(url), c.NonHome(url), c.Nodes[c.Home(url)]} {
		var hints atomic.Int32
		trace := &httptrace.ClientTrace{Got1xxResponse: func(int, textproto.MIMEHeader) error { hints.Add(1); return nil }}
		req, _ := http.NewRequestWithContext(httptrace.WithClientTrace(t.Context(), trace), http.MethodGet, url, nil)
		resp, err := n.Client.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(resp.Body)
		_ = resp.Body.Close()
		if string(body) != "page" || resp.Trailer.Get("Checksum") != "42" || (hints.Load() == 1) != (i == 0) {
			t.Errorf("request %d: body %q, trailer %v, %d hints", i, body, resp.Trailer, hints.Load())
		}
	}
	testkit.WantRequests(t, o, 1)
}

func testAge(t *testing.T, c *cluster.Cluster) {
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Date", "Mon, 01 Jan 2001 00:00:00 GMT") // The origin's clock is far behind.
		w.Header().Set("Expires", "Mon, 01 Jan 2001 01:00:00 GMT")
		w.Header().Set("Age", "1000")
	})
	began := time.Now()
	for _, n := range c.Nodes {
		age, _ := strconv.Atoi(n.Get(o.URL + "/aged").Header.Get("Age"))
		if age < 1000 || age > 1002+int(time.Since(began).Seconds()) {
			t.Errorf("%s says Age %d", n.Name, age)
		}
	}
	testkit.WantRequests(t, o, 1)

	private := testkit.NewOriginFunc(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "private, max-age=3600")
		w.Header().Set("Age", "1000")
	})
	url := private.URL + "/private"
	if age, _ := strconv.Atoi(c.NonHome(url).Get(url).Header.Get("Age")); age < 1000 {
		t.Errorf("a private response lost its Age on the way: %d", age)
	}
}

func testMissing(t *testing.T, c *cluster.Cluster) {
	var status atomic.Int32
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		if status.Load() == http.StatusOK { // The file is older than the error page.
			http.ServeContent(w, r, "", time.Unix(1e9, 0), strings.NewReader("published"))
			return
		}
		w.Header().Set("Last-Modified", time.Unix(1.5e9, 0).UTC().Format(http.TimeFormat))
		w.Header().Set("Age", "10")
		w.WriteHeader(int(status.Load()))
	})
	url := o.URL + "/module"
	for _, now := range []int{404, 503, 200} {
		status.Store(int32(now))
		if r := c.NonHome(url).Get(url); r.Status != now {
			t.Errorf("the origin says %d and the client got %d", now, r.Status)
		}
	}
}

func testSlowReader(t *testing.T, c *cluster.Cluster) {
	body, release := testkit.Bytes(3, 12<<20), make(chan struct{})
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = w.Write(body[:64<<10])
		w.(http.Flusher).Flush()
		<-release
		_, _ = w.Write(body[64<<10:])
	})
	url := o.URL + "/shared"
	var bodies []io.ReadCloser
	for range 2 {
		resp, err := c.NonHome(url).Client.Get(url)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		bodies = append(bodies, resp.Body)
	}
	close(release)
	for _, i := range []int{1, 0} { // The client that caused the fetch reads nothing until the other is done.
		if got, err := io.ReadAll(bodies[i]); err != nil || !bytes.Equal(got, body) {
			t.Errorf("client %d got %d bytes, %v", i, len(got), err)
		}
	}
	testkit.WantRequests(t, o, 1)
}

func testHead(t *testing.T, c *cluster.Cluster) {
	o := testkit.NewOrigin(t, testkit.Cacheable([]byte("body"), time.Hour))
	url := o.URL + "/head"
	n := c.NonHome(url)
	if r := n.Get(url, "Cache-Control", "only-if-cached"); r.Status != 504 {
		t.Errorf("only-if-cached for a cold URL got %d", r.Status)
	}
	c.Nodes[c.Home(url)].Get(url)
	if r, err := testkit.Fetch(n.Client, http.MethodHead, url); err != nil || r.Status != 200 || r.Header.Get("Content-Length") != "4" {
		t.Errorf("HEAD got %+v, %v", r, err)
	}
	testkit.WantReply(t, n.Get(url, "Cache-Control", "only-if-cached"), 200, "body")
	testkit.WantRequests(t, o, 1)
}
