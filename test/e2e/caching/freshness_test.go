package caching_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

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
