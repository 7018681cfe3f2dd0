package proxy

import (
	"bytes"
	"context"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/proxy/internal/front"
	"github.com/cobweb-proxy/cobweb/proxy/internal/recognise"
)

const modified = "Mon, 02 Jan 2006 15:04:05 GMT"

// site has an object of each kind that the fast path must answer or leave alone.
func site(w http.ResponseWriter, r *http.Request) {
	h, body := w.Header(), "the body of "+r.URL.RequestURI()
	h.Set("Cache-Control", "max-age=86400")
	h.Set("Etag", `"1"`)
	h.Set("Last-Modified", modified)
	status := http.StatusOK
	switch r.URL.Path {
	case "/a":
		h["Content-Type"], h["Cache-Status"], h["Via"] = nil, []string{"far; hit"}, []string{"1.1 far"}
	case "/big":
		body = strings.Repeat("0123456789", 30_000)
	case "/sliced":
		h.Set("Accept-Ranges", "bytes")
		body = string(testkit.Bytes(1, 300_000))
	case "/summed":
		h["Content-Md5"], h["Content-Language"], h["X-Amz-Checksum-Crc32"] = []string{"a"}, []string{"en"}, []string{"b"}
	case module:
	case "/empty":
		body = ""
	case "/vary":
		h.Set("Vary", "accept-encoding, Cookie")
		body += r.Header.Get("Accept-Encoding")
	case "/universal":
		h.Set("Vary", "Accept-Encoding")
	case "/moved":
		h.Set("Location", "http://"+r.Host+"/a")
		status = http.StatusMovedPermanently
	case "/none":
		status = http.StatusNoContent
	case "/chunked":
		h.Set("Cache-Control", "no-store")
		w.WriteHeader(http.StatusEarlyHints)
		h.Set(http.TrailerPrefix+"Digest", "abc")
		w.WriteHeader(http.StatusNotFound)
		_, _ = io.WriteString(w, strings.Repeat(body, 1000))
		return
	case "/odd":
		status = 599
	case "/public":
		h.Set("Cache-Control", "public, max-age=86400")
	default:
		h.Set("Cache-Control", "no-store")
		status = http.StatusNotFound // so that no unsafe request invalidates
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		sent, _ := io.ReadAll(r.Body)
		status, body = http.StatusNotFound, fmt.Sprintf("%s %q", r.Method, sent)
	}
	h.Set("Content-Length", fmt.Sprint(len(body)))
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body)
}

// siteRig has every object of site stored, as http://example.org/ and under /m.
// Whatever it is asked for, it dials nothing but that site.
func siteRig(t testing.TB, change func(*setup)) *rig {
	o := originOf(t, site)
	r := newRig(t, func(s *setup) {
		s.mirrors = []string{"/m=http://example.org"}
		s.repos, s.sliceSize = []spec.Repo{{Kind: spec.Go, Name: "go", URLs: []*url.URL{{Scheme: "http", Host: "example.org", Path: "/go"}}}}, 64<<10
		s.origin.Allow, s.origin.Resolver = []netip.Prefix{netip.MustParsePrefix("10.0.0.1/32")}, privateNames{}
		s.origin.Dial = func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, o.Listener.Addr().String())
		}
		if change != nil {
			change(s)
		}
	})
	c := r.dial()
	for _, path := range []string{"/a", "/a?q", "/big", "/empty", "/public", "/summed", "/vary"} {
		r.warm(c, get("/m"+path))
	}
	r.warm(c, get("/m/vary", "Accept-Encoding: gzip"))
	r.warm(c, get("/m/universal", "Accept-Encoding: "+httpcache.AnyEncoding))
	r.warm(c, get("/m/universal"))
	c.send(get("/m/sliced")).reply(200)
	r.warm(c, get(module))
	c.send(get("/m/moved")).reply(301)
	c.send(get("/m/none")).reply(204)
	c.send(get("/m/odd")).reply(599)
	return r
}

func TestHitsAreFastAgainAfterAnyRequest(t *testing.T) {
	r := siteRig(t, nil)
	for _, sample := range samples {
		before := r.Stats().FastHits
		// A POST may be followed by empty lines, which only net/http knows to skip.
		replies, _ := converse(t, r.addr, sample+get("/m/missing")+get("/m/a")+get("http://example.org/a"), 0)
		if got := r.Stats().FastHits - before; len(replies) < 5 || got < 2 && len(sample) < 1000 {
			t.Errorf("after %.80q: %d replies, %d of them fast", sample, len(replies), got)
		}
	}
}

func TestBodiesOnDiskTakeTheFastPath(t *testing.T) {
	body := testkit.Bytes(1, 6<<20)
	o := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	r := newRig(t, func(s *setup) { s.store.Memory = 0 })
	c := r.dial()
	r.warm(c, get(o.URL+"/a"))
	before := r.Stats().FastHits
	c.send(get(o.URL+"/a") + get(o.URL+"/a"))
	first, second := c.reply(200).Body, c.reply(200).Body
	if !bytes.Equal(first, body) || !bytes.Equal(second, body) || r.Stats().FastHits != before+2 {
		t.Error("two hits from disk did not both arrive, whole and fast")
	}
}

func TestSlicesAndRangesAreSentFromDisk(t *testing.T) {
	body := testkit.Bytes(1, 1<<20+77)
	o := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	for _, memory := range []int64{0, 64 << 20} {
		r := newRig(t, func(s *setup) { s.store.Memory, s.sliceSize = memory, 128<<10 })
		c := r.dial()
		for range 2 {
			whole := c.send(get(o.URL + "/a")).reply(200).Body
			part := c.send(get(o.URL+"/a", "Range: bytes=100000-400000")).reply(206).Body
			parts := c.send(get(o.URL+"/a", "Range: bytes=5-200000,-70000")).reply(206).Body
			if !bytes.Equal(whole, body) || !bytes.Equal(part, body[100000:400001]) ||
				!bytes.Contains(parts, body[5:200001]) || !bytes.Contains(parts, body[len(body)-70000:]) {
				t.Fatalf("with %d bytes of memory, wrong bytes", memory)
			}
		}
	}
}

func TestInterceptedHitsTakeTheFastPath(t *testing.T) {
	o := httptest.NewTLSServer(testkit.Cacheable(testkit.Bytes(1, 300_000), time.Hour))
	defer o.Close()
	roots := filepath.Join(t.TempDir(), "roots.pem")
	if err := os.WriteFile(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: o.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	r := newRig(t, func(s *setup) {
		interceptAll(s)
		s.origin.Roots, s.store.Memory, s.Access.Users = []string{roots}, 0, usersOf(t, "ci:secret")
	})
	addr := o.Listener.Addr().String()
	text := "GET /a HTTP/1.1\r\nHost: " + addr + "\r\n\r\n"
	miss := r.intercepted(addr, goodPassword).send(text).reply(200)
	c := r.intercepted(addr, goodPassword)
	if hit := c.send(text).reply(200); !bytes.Equal(hit.Body, miss.Body) || r.Stats().FastHits != 1 {
		t.Errorf("got %d bytes, and %+v", len(hit.Body), r.Stats())
	}
	c.send("GET /a HTTP/1.1\r\nHost: localhost\r\n\r\n").reply(421)
	r.SetAccess(Access{Users: usersOf(t, "ci:changed")})
	c.send(text).reply(403)
}

func TestAStaleCopyIsNotServedFast(t *testing.T) {
	o := testkit.NewOrigin(t, testkit.Cacheable([]byte("body"), 0))
	c := newRig(t, nil).dial()
	for range 3 {
		c.send(get(o.URL + "/a")).reply(200)
	}
	if o.Total() != 3 {
		t.Errorf("the origin was asked %d times", o.Total())
	}
}

func TestAHalfCloseAfterHitsIsNoticed(t *testing.T) {
	r := siteRig(t, nil)
	c := r.dial()
	c.send(get("/m/a")).reply(200)
	_ = c.send(get("/m/a")).CloseWrite()
	c.reply(200)
	if rest, err := c.rest(); rest != "" || err != nil {
		t.Errorf("got %q, %v", rest, err)
	}
}

// hitter returns a function that recognises and answers one request, short of writing.
func hitter(t testing.TB, r *rig, text string) func() {
	s := r.newSession(&front.Socket{Client: netip.IPv6Loopback()}, nil)
	scratch := new(struct { // Laid out as a connection's is.
		request recognise.Request
		reply   front.Reply
		_       [4096]byte
	})
	request, reply := &scratch.request, &scratch.reply
	data := []byte(text)
	return func() {
		reply.Head = reply.Head[:0]
		if request.Parse(data) == 0 || !s.Answer(request, reply) {
			t.Fatalf("%q is not a fast hit", text)
		}
		s.Sent(request, int64(len(reply.Body)), nil)
	}
}

func TestAHitAllocatesNothing(t *testing.T) {
	r := siteRig(t, nil)
	for _, text := range []string{
		get("/m/a?q"), get("http://example.org/big", "Cookie: a"), get("/m/vary", "Accept-Encoding: gzip"), get(module),
		get("/m/a", "If-Modified-Since: "+modified), get("/m/big", "Range: bytes=5-9"), get("/m/sliced", "Range: bytes=5-9"),
	} {
		if n := testing.AllocsPerRun(1000, hitter(t, r, text)); n > 0 {
			t.Errorf("%q: %v allocations", text, n)
		}
	}
}

func BenchmarkHit(b *testing.B) {
	for name, change := range map[string]func(*setup){"usual": nil, "no-ledger": func(s *setup) { s.origin.Uplink = nil }} {
		b.Run(name, func(b *testing.B) {
			hit := hitter(b, siteRig(b, change), get("http://example.org/a", "User-Agent: curl/8.5.0", "Accept: */*", "Proxy-Connection: Keep-Alive"))
			for b.Loop() {
				hit()
			}
		})
	}
}
