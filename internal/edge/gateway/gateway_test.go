package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

const (
	page      = `<a href="https://a.test/x"><a href="http://other.test/">`
	rewritten = `<a href="http://a.test.https.cdn.test:81/x"><a href="http://other.test/">`
)

func fields(pairs ...string) http.Header {
	h := http.Header{}
	for pair := range slices.Chunk(pairs, 2) {
		h.Add(pair[0], pair[1])
	}
	return h
}

// bench is a gateway in front of one document, with no cache in between.
type bench struct {
	*Gateway
	t      *testing.T
	header http.Header
	body   string
	asked  []*http.Request
}

func newBench(t *testing.T, body string, header ...string) *bench {
	g, err := New(Config{Domain: "CDN.test.", Allow: []string{"a.test", "*.a.test", "192.0.2.1", "b.test:8080"}, Except: []string{"www.cdn.test"}})
	if err != nil {
		t.Fatal(err)
	}
	b := &bench{Gateway: g, t: t, header: fields("Content-Type", "text/html", "Etag", `"v1"`), body: body}
	maps.Copy(b.header, fields(header...))
	return b
}

func (b *bench) fetch(r *http.Request) (*lookup.Response, error) {
	b.asked = append(b.asked, r)
	w := httptest.NewRecorder()
	maps.Copy(w.Header(), b.header)
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(b.body))
	return &lookup.Response{Status: w.Code, Header: w.Header(), Length: int64(w.Body.Len()), Body: io.NopCloser(w.Body)}, nil
}

func request(method, link string, header ...string) *http.Request {
	r := httptest.NewRequest(method, link, nil)
	r.Header, r.URL.Host = fields(header...), ""
	return r
}

func (b *bench) do(r *http.Request) (*lookup.Response, string) {
	b.t.Helper()
	resp, err := b.Do(r, b.fetch)
	if e := origin.Classify(err); e != nil {
		return &lookup.Response{Status: e.Status()}, e.Message
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		b.t.Fatal(err)
	}
	return resp, string(body)
}

func (b *bench) get(header ...string) (*lookup.Response, string) {
	b.t.Helper()
	return b.do(request(http.MethodGet, "http://a.test.cdn.test:81/", header...))
}

func TestNamesLeadToOrigins(t *testing.T) {
	for name, want := range map[string]string{
		"A.test.cdn.test.":            "http://a.test/p%2Fq?r",
		"a.test.8080.cdn.test:81":     "http://a.test:8080/p%2Fq?r",
		"w.a.test.https.cdn.test":     "https://w.a.test/p%2Fq?r",
		"a.test.443.cdn.test":         "https://a.test/p%2Fq?r",
		"a.test.8443.https.cdn.test":  "https://a.test:8443/p%2Fq?r",
		"192.0.2.1.cdn.test":          "http://192.0.2.1/p%2Fq?r",
		"192.0.2.1.81.cdn.test":       "http://192.0.2.1:81/p%2Fq?r",
		"b.test.8080.cdn.test":        "http://b.test:8080/p%2Fq?r",
		"b.test.cdn.test":             "403",
		"a.test.other.test.cdn.test":  "403",
		"a.test.cdn.test.cdn.test":    "403",
		"a.test.99999.cdn.test":       "400",
		"other.test!.a.test.cdn.test": "400",
	} {
		b := newBench(t, "")
		resp, body := b.do(request(http.MethodGet, "http://"+name+"/p%2Fq?r"))
		got := fmt.Sprint(resp.Status)
		if len(b.asked) > 0 {
			got = b.asked[0].URL.String()
		}
		if !b.Matches(name) || got != want || want == "403" && !strings.Contains(body, "--gateway-allow") {
			t.Errorf("%s: got %s %q, want %s", name, got, body, want)
		}
	}
	b := newBench(t, "")
	if slices.ContainsFunc([]string{"cdn.test", "www.cdn.test:81", "acdn.test", ""}, b.Matches) {
		t.Error("the gateway claims a name that isn't its own")
	}
	if n := testing.AllocsPerRun(100, func() { b.Matches("example.org:80") }); n > 0 {
		t.Errorf("Matches allocates %v times", n)
	}
}

func TestNoStateCrossesTheGateway(t *testing.T) {
	b := newBench(t, page, "Set-Cookie", "a=1", "Www-Authenticate", "Basic", "Strict-Transport-Security", "max-age=1", "Alt-Svc", "h3")
	resp, _ := b.get("Cookie", "a=1", "Authorization", "Basic eDp5", "X-Forwarded-Host", "x", "Upgrade", "websocket",
		"Referer", "http://a.test.https.cdn.test:81/from", "Accept-Encoding", "dcb, br;q=0.5, *")
	if got := fmt.Sprint(b.asked[0].Header); got != "map[Accept-Encoding:[br;q=0.5] Referer:[https://a.test/from]]" {
		t.Errorf("the origin got %s", got)
	}
	if got := fmt.Sprint(slices.Sorted(maps.Keys(resp.Header))); got != "[Content-Type Etag]" {
		t.Errorf("the client got %s", got)
	}
	if resp, _ := b.do(request(http.MethodPost, "http://a.test.cdn.test/")); resp.Status != http.StatusMethodNotAllowed || len(b.asked) != 1 {
		t.Errorf("a POST got %d", resp.Status)
	}
}

func TestFieldsFollowTheLinks(t *testing.T) {
	const gw = "http://a.test.cdn.test:81"
	for _, c := range [][3]string{
		{"Location", "http://A.test:80/x", gw + "/x"},
		{"Location", "http://other.test/", "http://other.test/"},
		{"Link", "<//a.test/s>; rel=preload", "<" + gw + "/s>; rel=preload"},
		{"Refresh", "1; url=http://a.test/", "1; url=" + gw + "/"},
		{"Access-Control-Allow-Origin", "http://a.test", gw},
		{"Content-Security-Policy", "default-src 'self' other.test *.other.test; upgrade-insecure-requests", "default-src 'self' other.test *.other.test"},
		{"Content-Security-Policy", "img-src a.test/i/", "img-src a.test/i/ " + gw + "/i/ http://a.test.https.cdn.test:81/i/"},
		{"Content-Security-Policy", "font-src https://*.a.test, img-src https:", "font-src https://*.a.test http://*.a.test.https.cdn.test:81, img-src https: http://*.https.cdn.test:81"},
	} {
		b := newBench(t, "", c[0], c[1])
		if resp, _ := b.get(); resp.Header.Get(c[0]) != c[2] || b.header.Get(c[0]) != c[1] {
			t.Errorf("%s: %q became %q, and the stored one %q", c[0], c[1], resp.Header.Get(c[0]), b.header.Get(c[0]))
		}
	}
}

func TestALongPolicyCostsNoMoreThanItsLength(t *testing.T) {
	v := &linkMapper{sites: newBench(t, "").sites.Load(), page: site{scheme: "https"}, scheme: "http"}
	cost := func(sources int) uint64 {
		policy := []byte("img-src")
		for i := range sources {
			policy = fmt.Appendf(policy, " n%d.a.test", i)
		}
		return testkit.Allocated(func() { v.Policy(string(policy)) })
	}
	if short, long := cost(200), cost(2000); long > 40*short {
		t.Errorf("200 sources allocate %d bytes, and 2,000 allocate %d", short, long)
	}
}

func TestLengthValidatorsAndRangesStayTruthful(t *testing.T) {
	b := newBench(t, page, "Content-Digest", "sha-256=:x:")
	resp, body := b.get()
	etag := resp.Header.Get("Etag")
	if body != rewritten || resp.Length != -1 || len(resp.Header) != 2 || !strings.HasPrefix(etag, `W/"v1-`) {
		t.Fatalf("got %q with %v", body, resp.Header)
	}
	if head, body := b.do(request(http.MethodHead, "http://a.test.cdn.test:81/")); body != "" || fmt.Sprint(head.Header) != fmt.Sprint(resp.Header) {
		t.Errorf("HEAD got %q with %v", body, head.Header)
	}
	if resp, _ := b.get("If-None-Match", etag); resp.Status != http.StatusNotModified || resp.Header.Get("Etag") != etag {
		t.Errorf("revalidation got %d with %v", resp.Status, resp.Header)
	}
	for _, ranges := range []string{"bytes=3-9", "bytes=0-1,5-6", fmt.Sprintf("bytes=%d-", len(page))} {
		if resp, body := b.get("Range", ranges); resp.Status != http.StatusOK || body != rewritten {
			t.Errorf("%s got %d %q", ranges, resp.Status, body)
		}
	}
	if err := b.SetAllow([]string{"a.test", "other.test"}); err != nil {
		t.Fatal(err)
	}
	if resp, _ := b.get("If-None-Match", etag); resp.Status != http.StatusOK {
		t.Errorf("a copy with outdated links got %d", resp.Status)
	}
}

func TestSomeContentPassesAsItIs(t *testing.T) {
	for _, header := range [][]string{
		{"Cache-Control", "max-age=5, No-Transform"}, {"Content-Type", "text/plain"}, {"Content-Encoding", "compress"}, {"Content-Disposition", "attachment"},
	} {
		resp, body := newBench(t, page, header...).get("Range", "bytes=1-")
		if resp.Status != http.StatusPartialContent || body != page[1:] || resp.Header.Get("Etag") != `"v1"` {
			t.Errorf("%v: got %d %q with %v", header, resp.Status, body, resp.Header)
		}
	}
	b := newBench(t, page)
	if _, body := b.get("Cache-Control", "no-transform"); body != page {
		t.Errorf("a client's no-transform got %q", body)
	}
	if _, body := b.do(request(http.MethodGet, "http://a.test.cdn.test/?v=1&cobweb-verbatim")); body != page || b.asked[1].URL.RawQuery != "v=1" {
		t.Errorf("a pinned link got %q from %s", body, b.asked[1].URL)
	}
}

func TestCompressedPages(t *testing.T) {
	for name, compressor := range map[string]func(io.Writer) io.WriteCloser{
		"gzip":         func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) },
		"br":           func(w io.Writer) io.WriteCloser { return brotli.NewWriter(w) },
		"deflate":      func(w io.Writer) io.WriteCloser { return zlib.NewWriter(w) },
		"deflate bare": func(w io.Writer) io.WriteCloser { c, _ := flate.NewWriter(w, 1); return c },
		"zstd":         func(w io.Writer) io.WriteCloser { c, _ := zstd.NewWriter(w); return c },
	} {
		var packed bytes.Buffer
		w := compressor(&packed)
		fmt.Fprint(w, page)
		_ = w.Close()
		coding := strings.Fields(name)[0]
		b := newBench(t, packed.String(), "Content-Encoding", coding)
		if resp, body := b.get("Accept-Encoding", "br, gzip;q=0"); body != rewritten || resp.Header["Content-Encoding"] != nil {
			t.Errorf("%s: got %q with %v", name, body, resp.Header)
		}
		resp, body := b.get("Accept-Encoding", "gzip, "+coding)
		unpacked, err := gzip.NewReader(strings.NewReader(body))
		if err != nil || resp.Header.Get("Content-Encoding") != "gzip" || resp.Header.Get("Vary") != "Accept-Encoding" {
			t.Fatalf("%s: %v with %v", name, err, resp.Header)
		}
		if text, err := io.ReadAll(unpacked); err != nil || string(text) != rewritten {
			t.Errorf("%s: got %q, %v", name, text, err)
		}

		for cause, stored := range map[string]io.Reader{
			"cut short":      bytes.NewReader(packed.Bytes()[:packed.Len()/2]),
			"broken at last": io.MultiReader(bytes.NewReader(packed.Bytes()), iotest.ErrReader(errors.New("broken"))),
		} {
			resp, _ := b.Do(request(http.MethodGet, "http://a.test.cdn.test/"), func(*http.Request) (*lookup.Response, error) {
				return &lookup.Response{Status: http.StatusOK, Header: b.header.Clone(), Length: -1, Body: io.NopCloser(stored)}, nil
			})
			if _, err := io.Copy(io.Discard, resp.Body); err == nil {
				t.Errorf("%s, %s, passed for complete", name, cause)
			}
		}
	}
}

func TestEachClientHasItsOwnRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, "")
		b.clients, _ = newLimiter(2)
		served := func(client string) (n int) {
			for range 20 {
				r := request(http.MethodGet, "http://a.test.cdn.test/")
				r.RemoteAddr = client
				if resp, _ := b.do(r); resp.Status != http.StatusTooManyRequests {
					n++
				}
			}
			return n
		}
		got := []int{served("192.0.2.7:1"), served("192.0.2.7:2"), served("[2001:db8::1]:1"), served("[2001:db8::2]:1")}
		time.Sleep(time.Second)
		if got = append(got, served("192.0.2.7:3")); !slices.Equal(got, []int{10, 0, 10, 0, 2}) || len(b.asked) != 22 {
			t.Errorf("served %v, and asked the origin %d times", got, len(b.asked))
		}
	})
}

// checkCodings has text be a client's Accept-Encoding.
func checkCodings(t *testing.T, text string) {
	codings, takesGzip := decodable([]string{text})
	for member := range strings.SplitSeq(codings, ", ") {
		name, _, _ := strings.Cut(strings.ToLower(member), ";")
		if !slices.Contains([]string{"identity", "gzip", "x-gzip", "br", "deflate", "zstd"}, strings.TrimSpace(name)) ||
			member != "identity" && !strings.Contains(text, member) {
			t.Fatalf("%q became %q", text, codings)
		}
	}
	if again, still := decodable([]string{codings}); again != codings || still != takesGzip || takesGzip && !strings.Contains(strings.ToLower(codings), "gzip") {
		t.Fatalf("%q became %q, and then %q; gzip: %t, then %t", text, codings, again, takesGzip, still)
	}
}

func FuzzNames(f *testing.F) {
	f.Add("GZIP;q=0.5, compress, br ;q=0,*", false)
	f.Add("a.test:8080", true)
	f.Add("192.0.2:1", false)
	f.Add("a.https:443", false)
	g, _ := New(Config{Domain: "cdn.test", Allow: []string{"*"}})
	v := &linkMapper{sites: g.sites.Load(), page: site{scheme: "http"}, scheme: "http"}
	f.Fuzz(func(t *testing.T, authority string, secure bool) {
		checkCodings(t, authority)
		v.Policy("img-src " + authority)
		scheme := map[bool]string{false: "http", true: "https"}[secure]
		link, ok := v.Site(scheme, authority)
		if !ok {
			return
		}
		want, _ := siteOf(scheme, authority)
		if got, ok := v.site(strings.TrimPrefix(link, "http://")); !ok || got != want || strings.ContainsAny(link, "\"'<>&\\() ,;") {
			t.Fatalf("%q became %q, which leads to %v", authority, link, got)
		}
	})
}
