package proxy

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func impatient(s *setup) { s.ClientTimeout = 100 * time.Millisecond }

// quickToSeeAStall shortens only the limit on a body, so that a busy machine can't
// trip those on handshakes and headers.
func quickToSeeAStall(s *setup) {
	s.started = func(p *Proxy) { p.limits.Stall = 100 * time.Millisecond }
}

func (r *rig) waitForConnections(n int64) {
	r.t.Helper()
	testkit.Eventually(r.t, "the count of connections is right", func() bool { return r.Stats().Connections == n })
}

func TestLongURLsAndHeadersAreRefused(t *testing.T) {
	r, o := newRig(t, nil), originOf(t, echo)
	r.dial().send(get(o.URL+"/"+strings.Repeat("a", maxURL-100), "X: "+strings.Repeat("a", 40<<10))).reply(200)
	r.dial().send(get(o.URL + "/" + strings.Repeat("a", maxURL))).reply(414)
	r.dial().send(get(o.URL, "X: "+strings.Repeat("a", maxHeader+8<<10))).reply(431)
}

func TestEndlessURLsAndHeadersAreRefusedCheaply(t *testing.T) {
	r := newRig(t, nil)
	for head, unit := range map[string]string{"GET /": "a", "GET / HTTP/1.1\r\nX: ": "a", "GET / HTTP/1.1\r\n": "X: a\r\n"} {
		c, flood := r.dial(), testkit.NewFlood(head, unit)
		var sending sync.WaitGroup
		memory := testkit.Allocated(func() {
			sending.Go(func() { _, _ = io.Copy(c.TCPConn, flood) })
			if resp := c.head(http.MethodGet); resp.StatusCode != http.StatusRequestHeaderFieldsTooLarge {
				t.Errorf("%q got %s", head, resp.Status)
			}
			_ = c.Close()
			sending.Wait()
		})
		// What was sent includes all that the two sockets could buffer.
		if memory > 16<<20 || flood.Taken > testkit.FloodSize/4 {
			t.Errorf("%q: %d bytes were sent, and %d allocated", head, flood.Taken, memory)
		}
	}
}

func TestOneClientCannotTakeEveryConnection(t *testing.T) {
	r := newRig(t, func(s *setup) { s.ClientConnections, s.Access.Public = 2, true })
	options := request("OPTIONS", "*")
	for range 3 {
		r.dial().send(options).reply(200) // loopback has no such limit
	}
	r.poseAs("192.0.2.7")
	first := r.dial().send(options)
	first.reply(200)
	r.dial().send(options).reply(200)
	if body := r.dial().send(options).reply(429).Body; !bytes.Contains(body, []byte("too many connections")) {
		t.Errorf("the refusal is %q", body)
	}
	_ = first.Close()
	r.waitForConnections(4)
	r.dial().send(options).reply(200)
	r.poseAs("192.0.2.8")
	r.dial().send(options).reply(200)
}

func TestSlowSendersAreDropped(t *testing.T) {
	r, o := newRig(t, impatient), originOf(t, echo)
	for _, text := range []string{
		"",
		"GET / HTTP/1.1\r\nHost: a\r\nX",
		get(o.URL),
		get(o.URL) + "G",
		request("POST", o.URL, "Content-Length: 10") + "half",
		request("POST", "/", "Content-Length: 10") + "half",
	} {
		// The wire's own deadline is the only other way for this to end.
		if _, err := r.dial().send(text).rest(); err != nil && err.(net.Error).Timeout() { //nolint:errorlint // Read's own error.
			t.Errorf("after %q the connection stays open", text)
		}
	}
	r.waitForConnections(0)
}

func TestABodyThatStallsGetsA408(t *testing.T) {
	o := originOf(t, func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) })
	c := newRig(t, quickToSeeAStall).dial().send(request("POST", o.URL, "Content-Length: 10") + "half")
	if body := c.reply(408).Body; !bytes.Contains(body, []byte("stopped arriving")) {
		t.Errorf("the refusal is %q", body)
	}
}

func TestAReaderThatStallsIsDropped(t *testing.T) {
	o := originOf(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		for range 4096 {
			if _, err := w.Write(make([]byte, 64<<10)); err != nil {
				return
			}
		}
	})
	r := newRig(t, impatient)
	testkit.Eventually(t, "a reply is broken off", func() bool {
		// On a busy machine the request itself may come too late.
		if stats := r.Stats(); stats.Connections == 0 && stats.Broken == 0 {
			_, _ = io.WriteString(r.dial(), get(o.URL))
		}
		return r.Stats().Broken > 0
	})
	r.waitForConnections(0)
}

func TestLoopsAreStopped(t *testing.T) {
	self := newRig(t, func(s *setup) { s.mirrors = []string{"http://" + s.listener.Addr().String()} })
	self.dial().send(get("/a")).reply(508)
	self.dial().send(request("POST", "/a", "Content-Length: 0")).reply(508)
	self.dial().send(get("/a", "Via: "+strings.Repeat("1.1 other, ", maxProxies)+"1.1 last")).reply(508)

	upstream := newRig(t, func(s *setup) { s.origin.Upstream = &url.URL{Scheme: "http", Host: s.listener.Addr().String()} })
	target := rawOrigin(t, parrot)
	upstream.dial().send(get("http://" + target)).reply(508)
	if body := upstream.dial().send(request("CONNECT", target)).reply(502).Body; !bytes.Contains(body, []byte("508")) {
		t.Errorf("a CONNECT that loops got %q", body)
	}

	var second *rig
	first := newRig(t, func(a *setup) {
		second = newRig(t, func(b *setup) { b.Name, b.mirrors = "second", []string{"http://" + a.listener.Addr().String()} })
		a.mirrors = []string{"http://" + second.addr}
	})
	first.dial().send(get("/a")).reply(508)
}

func TestShutdownLetsRepliesFinish(t *testing.T) {
	body, release := testkit.Bytes(1, 3<<20), make(chan struct{})
	o := originOf(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			<-release
		}
		testkit.Cacheable(body, time.Hour).ServeHTTP(w, r)
	})
	r := newRig(t, nil)
	unused, idle, hit := r.dial(), r.dial(), r.dial()
	r.warm(idle, get(o.URL+"/hit"))
	_ = hit.SetReadBuffer(64 << 10)
	hitting := hit.send(get(o.URL + "/hit")).head(http.MethodGet)
	miss := r.dial().send(get(o.URL + "/slow"))
	testkit.Eventually(t, "the origin is asked", func() bool { return o.Requests("/slow") == 1 })

	done := make(chan error)
	go func() { done <- r.Shutdown(t.Context()) }()
	for _, c := range []*wire{unused, idle} {
		if rest, err := c.rest(); rest != "" || err != nil {
			t.Errorf("an idle connection got %q, %v", rest, err)
		}
	}
	close(release)
	if got, err := io.ReadAll(hitting.Body); !bytes.Equal(got, body) || !bytes.Equal(miss.reply(200).Body, body) {
		t.Errorf("a reply was cut: %v", err)
	}
	if err := <-done; err != nil {
		t.Error(err)
	}
}

func TestShutdownBreaksWhatOutlastsIt(t *testing.T) {
	o := originOf(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	r := newRig(t, nil)
	events := r.dial().send("GET " + o.URL + " HTTP/1.0\r\n\r\n").head(http.MethodGet)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if err := r.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Shutdown returned %v", err)
	}
	if _, err := io.ReadAll(events.Body); err == nil {
		t.Error("the stream seems to have ended by itself")
	}
}

func TestShutdownDoesNotWaitForASilentOriginThatClientsShare(t *testing.T) {
	o := originOf(t, func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/a" {
			<-r.Context().Done()
		}
	})
	r := newRig(t, nil)
	leader := r.dial().send(get(o.URL + "/first"))
	leader.reply(200)
	leader.send(get(o.URL + "/a")) // A later request is served within a burst.
	testkit.Eventually(t, "the origin is asked", func() bool { return o.Requests("/a") == 1 })
	r.dial().send(get(o.URL+"/a", "Connection: close")) // This one outlives a hang-up.
	testkit.Eventually(t, "both wait", func() bool { return r.cfg.Engine.Load() == 2 })
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	done := make(chan struct{})
	go func() { _ = r.Shutdown(ctx); close(done) }()
	select {
	case <-done:
	case <-time.After(5 * time.Second):
		t.Error("Shutdown still waits")
	}
}
