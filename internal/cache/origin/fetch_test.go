package origin

import (
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestRequestsGoOutAsTheyAre(t *testing.T) {
	_, c := newWorld(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(http.StatusFound)
		fmt.Fprint(w, r.RequestURI, r.Header)
	})
	if body, _, err := get(t, c, "http://public.test/a%2Fb?x=1"); err != nil || body != "/a%2Fb?x=1map[]" {
		t.Errorf("got %q, %v", body, err)
	}
}

func TestTimeoutsCountIdleness(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, c := newWorld(t, Config{IdleTimeout: time.Minute}, func(w http.ResponseWriter, r *http.Request) {
			pause := 50 * time.Second
			switch r.URL.Path {
			case "/silent":
				<-r.Context().Done()
				return
			case "/events":
				w.Header().Set("Content-Type", "text/event-stream")
				fallthrough
			case "/stalls":
				pause = time.Hour
			}
			for range 10 {
				fmt.Fprint(w, "x")
				_ = http.NewResponseController(w).Flush()
				select {
				case <-time.After(pause):
				case <-r.Context().Done():
					return
				}
			}
		})
		for _, path := range []string{"/slow", "/events"} {
			if body, _, err := get(t, c, "http://public.test"+path); err != nil || len(body) != 10 {
				t.Errorf("%s: got %q, %v", path, body, err)
			}
		}
		for _, path := range []string{"/silent", "/stalls"} {
			_, _, err := get(t, c, "http://public.test"+path)
			wantKind(t, err, Timeout, "1m0s")
		}
	})
}

func TestASilenceWithinAHeaderLineIsATimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, c := newWorld(t, Config{IdleTimeout: time.Minute}, func(w http.ResponseWriter, _ *http.Request) {
			conn, _, _ := http.NewResponseController(w).Hijack()
			defer conn.Close()
			fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nCache-Control: max-age=600")
			time.Sleep(90 * time.Second)
			fmt.Fprint(conn, "\r\nContent-Length: 2\r\n\r\nok")
		})
		body, _, err := get(t, c, "http://public.test/")
		if wantKind(t, err, Timeout, "1m0s"); body != "" {
			t.Errorf("the rest of the header became the body %q", body)
		}
		time.Sleep(time.Minute) // for the origin to finish
	})
}

func TestASlowClientIsNotASilentOrigin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, c := newWorld(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			fmt.Fprint(w, strings.Repeat(string(body), 1<<16))
		})
		upload, client := io.Pipe()
		go func() {
			time.Sleep(time.Hour)
			fmt.Fprint(client, "late")
			_ = client.Close()
		}()
		resp, err := c.HTTPClient().Post("http://public.test/", "text/plain", upload)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		time.Sleep(time.Hour)
		if n, err := io.Copy(io.Discard, resp.Body); err != nil || n != 4<<16 {
			t.Errorf("read %d bytes, %v", n, err)
		}
	})
}

func TestADeadAddressCostsOneHeadStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, c := newWorld(t, Config{}, nil)
		w.names["dual.test"], w.names["down.test"] = "2001:db8::1 2001:db8::2 203.0.113.1", "2001:db8::1"
		w.dead = []string{"[2001:db8::1]:80", "[2001:db8::2]:80"}
		start := time.Now()
		if _, source, err := get(t, c, "http://dual.test/"); err != nil || !source.Is4() || time.Since(start) != headStart {
			t.Errorf("reached %v after %v: %v", source, time.Since(start), err)
		}
		_, _, err := get(t, c, "http://down.test/")
		wantKind(t, err, Timeout, "down.test:80")
	})
}

func TestFailuresNameTheCauseAndNoSecret(t *testing.T) {
	_, c := newWorld(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		if r.URL.Path == "/cut" {
			fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf")
		} else {
			fmt.Fprintf(conn, "%s\r\n", r.URL.Query().Get("key"))
		}
	})
	for link, kind := range map[string]Kind{
		"http://u:hunter2@public.test/cut?key=hunter2":  Broken,
		"http://u:hunter2@public.test/echo?key=hunter2": Broken,
		"http://u:hunter2@unknown.test/?key=hunter2":    DNS,
		"ftp://u:hunter2@public.test/?key=hunter2":      Invalid,
		"http://public.test:99999/?key=hunter2":         Invalid,
	} {
		_, _, err := get(t, c, link)
		if wantKind(t, err, kind, ""); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("a secret in %q", err)
		}
	}
	if e := Classify(errors.New("fetching http://u:hunter2@a.test/?key=hunter2 failed")); strings.Contains(e.Message, "hunter2") {
		t.Errorf("a secret in %q", e)
	}
	if e := Classify(context.Canceled); !errors.Is(e, context.Canceled) || Classify(nil) != nil {
		t.Errorf("a cancellation became %#v", e)
	}
}

func TestTLSIsVerified(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Proto) }))
	server.EnableHTTP2, server.Config.ErrorLog = true, log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	roots := filepath.Join(t.TempDir(), "roots.pem")
	text := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	if err := os.WriteFile(roots, []byte("\ufeff  "+strings.ReplaceAll(text, "\n", "\r\n  ")), 0o600); err != nil {
		t.Fatal(err)
	}
	fetch := func(link string, roots ...string) (string, netip.Addr, error) {
		c, err := New(Config{
			Roots:    roots,
			Resolver: &world{names: map[string]string{"example.com": "203.0.113.1", "other.test": "203.0.113.1"}},
			Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, network, server.Listener.Addr().String())
			},
		})
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		return get(t, c, link)
	}
	if proto, source, err := fetch("https://example.com/", roots); err != nil || proto != "HTTP/2.0" || source.String() != "203.0.113.1" {
		t.Errorf("got %q from %v, %v", proto, source, err)
	}
	_, _, err := fetch("https://example.com/")
	wantKind(t, err, TLS, "--origin-ca")
	_, _, err = fetch("https://other.test/", roots)
	wantKind(t, err, TLS, "other.test")
}

func upstreamProxy(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.Header.Get("Proxy-Authorization") != "Basic dTpodW50ZXIy":
		w.WriteHeader(http.StatusProxyAuthRequired)
	case r.Method != http.MethodConnect:
		fmt.Fprint(w, r.RequestURI)
	default:
		conn, _, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		fmt.Fprint(conn, "HTTP/1.1 200 OK\r\n\r\ngreetings from ", r.Host)
	}
}

func TestTheRuleHoldsBehindAnUpstreamProxy(t *testing.T) {
	w, c := newWorld(t, Config{Upstream: parse(t, "http://u:hunter2@10.9.9.9:3128")}, upstreamProxy)
	for _, host := range []string{"inner.test", "both.test", "localhost", "2130706433", "[::ffff:10.0.0.1]"} {
		wantRefused(t, c, host+":80")
	}
	w.wantDialled(t)

	// Only the proxy can resolve this name.
	conn, err := c.Dial(t.Context(), "outside.test:22")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if greeting, _ := io.ReadAll(conn); string(greeting) != "greetings from outside.test:22" {
		t.Errorf("the tunnel carried %q", greeting)
	}
	if asked, source, err := get(t, c, "http://outside.test/a?b"); err != nil || asked != "http://outside.test/a?b" || source.IsValid() {
		t.Errorf("the proxy was asked for %q; source %v, %v", asked, source, err)
	}

	c.SetAllow([]netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("127.0.0.0/8")})
	if _, source, err := get(t, c, "http://inner.test/"); err != nil || source.String() != "10.0.0.5" {
		t.Errorf("a private source is reported as %v, %v", source, err)
	}
	if _, _, err := get(t, c, "http://127.0.0.1:81/"); err != nil || w.dialled[len(w.dialled)-1] != "127.0.0.1:81" {
		t.Errorf("our loopback was sought at another machine: %q, %v", w.dialled, err)
	}
}

func TestAnUpstreamProxysChallengeStopsHere(t *testing.T) {
	_, c := newWorld(t, Config{Upstream: &url.URL{Scheme: "http", Host: "proxy.test:3128"}}, upstreamProxy)
	for _, link := range []string{"http://public.test/", "https://public.test/"} {
		_, _, err := get(t, c, link)
		wantKind(t, err, Upstream, "credentials")
	}
}

// BenchmarkFetch sets the cost of the guard and the idle timer beside a bare transport.
func BenchmarkFetch(b *testing.B) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 1024)) }))
	defer server.Close()
	c, err := New(Config{Mirrors: []*url.URL{parse(b, server.URL)}})
	if err != nil {
		b.Fatal(err)
	}
	defer c.Close()
	for name, transport := range map[string]http.RoundTripper{"origin": guarded{c}, "bare": server.Client().Transport} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			req := &http.Request{Method: http.MethodGet, URL: parse(b, server.URL), Header: http.Header{"User-Agent": {"bench"}}}
			for b.Loop() {
				resp, err := transport.RoundTrip(req)
				if err != nil {
					b.Fatal(err)
				}
				_, _ = io.Copy(io.Discard, resp.Body)
				_ = resp.Body.Close()
			}
		})
	}
}
