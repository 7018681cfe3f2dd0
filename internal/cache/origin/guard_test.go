package origin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

// world is a fake internet in memory: every address leads to one handler, and no
// packet leaves the process.
type world struct {
	accepted chan net.Conn
	closed   chan struct{}

	mu      sync.Mutex
	names   map[string]string
	lookups int
	dialled []string
	// dead addresses never answer.
	dead []string
}

func newWorld(t *testing.T, cfg Config, h http.HandlerFunc) (*world, *Client) {
	w := &world{accepted: make(chan net.Conn), closed: make(chan struct{}), names: map[string]string{
		"public.test": "203.0.113.1", "inner.test": "10.0.0.5", "both.test": "10.0.0.5 203.0.113.2", "mapped.test": "::ffff:127.0.0.1",
	}}
	if h == nil {
		h = func(http.ResponseWriter, *http.Request) {}
	}
	server := &http.Server{Handler: h}
	go func() { _ = server.Serve(w) }()
	cfg.Resolver, cfg.Dial = w, w.dial
	c, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		c.Close()
		_ = server.Close()
	})
	return w, c
}

func (w *world) Accept() (net.Conn, error) {
	select {
	case conn := <-w.accepted:
		return conn, nil
	case <-w.closed:
		return nil, net.ErrClosed
	}
}

func (w *world) Close() error   { close(w.closed); return nil }
func (w *world) Addr() net.Addr { return &net.TCPAddr{} }

func (w *world) LookupNetIP(_ context.Context, _, host string) (addrs []netip.Addr, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lookups++
	for a := range strings.FieldsSeq(w.names[host]) {
		addrs = append(addrs, netip.MustParseAddr(a))
	}
	if addrs == nil {
		err = &net.DNSError{IsNotFound: true}
	}
	return addrs, err
}

func (w *world) dial(ctx context.Context, _, address string) (net.Conn, error) {
	w.mu.Lock()
	w.dialled = append(w.dialled, address)
	w.mu.Unlock()
	if slices.Contains(w.dead, address) {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	near, far := net.Pipe()
	w.accepted <- far
	return near, nil
}

func (w *world) wantDialled(t *testing.T, want ...string) {
	t.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Equal(w.dialled, want) {
		t.Errorf("dialled %q, want %q", w.dialled, want)
	}
}

func parse(t testing.TB, text string) *url.URL {
	u, err := url.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

func get(t testing.TB, c *Client, link string) (body string, source netip.Addr, err error) {
	resp, source, err := c.RoundTrip(&http.Request{Method: http.MethodGet, URL: parse(t, link), Header: http.Header{}})
	if err != nil {
		return "", source, err
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	return string(data), source, err
}

func wantKind(t *testing.T, err error, kind Kind, words string) {
	t.Helper()
	if e, ok := errors.AsType[*Error](err); !ok || e.Kind != kind || !strings.Contains(e.Message, words) {
		t.Errorf("got %#v, want kind %s and %q", err, kind, words)
	}
}

// wantRefused tries every way in.
func wantRefused(t *testing.T, c *Client, hostport string) {
	t.Helper()
	for _, scheme := range []string{"http://", "https://"} {
		link := scheme + strings.ReplaceAll(hostport, "%", "%25") + "/"
		_, _, err := get(t, c, link)
		wantKind(t, err, Refused, "--allow-origin")
		wantKind(t, c.Check(t.Context(), parse(t, link)), Refused, "--allow-origin")
	}
	_, err := c.Dial(t.Context(), hostport)
	wantKind(t, err, Refused, "--allow-origin")
}

var loopbackSpellings = []string{
	"127.0.0.1", "127.0.0.1.", "127.1", "2130706433", "0x7f000001", "0X7F.1", "0177.0.0.1", "0", "0.0.0.0", "１２７.0.0.1",
	"[::ffff:127.0.0.1]", "[::ffff:7f00:1]", "[::ffff:0:7f00:1]", "[::127.0.0.1]", "[::ffff:0.0.0.0]",
	"[64:ff9b::7f00:1]", "[64:ff9b::7f00:1%eth0]", "[2002:7f00:1::]", "mapped.test",
}

func TestPrivateDestinationsAreRefusedInEverySpelling(t *testing.T) {
	w, c := newWorld(t, Config{}, nil)
	for _, host := range slices.Concat(loopbackSpellings, []string{
		"localhost", "LOCALHOST.", "app.localhost", "inner.test", "INNER.test.", "[::1]", "[::]", "[::1%lo]", "[::%lo]",
		"10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.7.7", "100.64.0.1", "224.0.0.1", "255.255.255.255", "0.1.2.3",
		"[fe80::1%eth0]", "[fd00::1]", "[ff02::1]", "[64:ff9b::a00:1]", "[64:ff9b:1::1]", "[2002:c0a8:101::1]", "[2001::1]",
	}) {
		t.Run(host, func(t *testing.T) { wantRefused(t, c, host+":80") })
	}
	w.wantDialled(t)
}

func TestTheCheckedAddressIsTheOneDialled(t *testing.T) {
	w, c := newWorld(t, Config{Allow: []netip.Prefix{netip.MustParsePrefix("::ffff:192.168.0.0/112")}}, nil)
	for _, host := range []string{"both.test", "3232235777:81", "[64:ff9b::cb00:7101]", "[2001:db8::1]"} {
		_, source, err := get(t, c, "http://"+host+"/")
		if last := netip.MustParseAddrPort(w.dialled[len(w.dialled)-1]); err != nil || source != last.Addr() {
			t.Errorf("%s: source %v, error %v; dialled %v", host, source, err, last)
		}
	}
	w.wantDialled(t, "203.0.113.2:80", "192.168.1.1:81", "[64:ff9b::cb00:7101]:80", "[2001:db8::1]:80")
}

func TestANameThatTurnsPrivateIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, c := newWorld(t, Config{}, nil)
		for range 3 {
			if err := c.Check(t.Context(), parse(t, "http://public.test/")); err != nil || w.lookups != 1 {
				t.Fatalf("error %v after %d lookups", err, w.lookups)
			}
		}
		w.names["public.test"] = "127.0.0.1"
		time.Sleep(answerLifetime)
		wantRefused(t, c, "public.test:80")
		w.wantDialled(t)
	})
}

func TestAMirrorOpensOnlyItsOwnHostAndPort(t *testing.T) {
	w, c := newWorld(t, Config{Mirrors: []*url.URL{parse(t, "http://Inner.test/base")}}, nil)
	_, source, err := get(t, c, "http://inner.test:80/")
	if err != nil {
		t.Fatal(err)
	}
	wantRefused(t, c, "inner.test:81")
	wantRefused(t, c, "10.0.0.5:80")
	w.wantDialled(t, "10.0.0.5:80")
	mirror, other := parse(t, "http://inner.test/a"), parse(t, "http://other.test/a")
	if !c.Allows(mirror, source) || c.Allows(other, source) || c.AllowsAny(source) {
		t.Error("a stored object from the mirror's address is judged wrongly")
	}
	if n := testing.AllocsPerRun(100, func() { c.Allows(mirror, source) }); n > 0 {
		t.Errorf("Allows allocates %v times", n)
	}
}

func TestOwnPortsStayShutWhenEverythingIsAllowed(t *testing.T) {
	w, c := newWorld(t, Config{
		Allow:   []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")},
		Mirrors: []*url.URL{parse(t, "http://127.0.0.1:7001")},
		Forbidden: func() []netip.AddrPort {
			return []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:7001"), netip.MustParseAddrPort("[::]:7002")}
		},
	}, nil)
	for _, host := range loopbackSpellings {
		wantRefused(t, c, host+":7001")
		wantRefused(t, c, host+":07002")
	}
	for _, host := range []string{"localhost", "127.9.9.9", "[::1]", "[::]"} {
		wantRefused(t, c, host+":7002")
	}
	if _, _, err := get(t, c, "http://public.test:7002/"); err != nil {
		t.Error(err)
	}
	w.wantDialled(t, "203.0.113.1:7002")
}

func TestRedirectsAreChecked(t *testing.T) {
	w, c := newWorld(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, "http://user:hunter2@inner.test/?token=hunter2", http.StatusFound)
	})
	_, err := c.HTTPClient().Get("http://public.test/")
	wantKind(t, err, Refused, "--allow-origin 10.0.0.5/32")
	if text := Classify(err).Message; strings.Contains(text, "hunter2") {
		t.Errorf("a secret in %q", text)
	}
	w.wantDialled(t, "203.0.113.1:80")
}

func TestAKeptConnectionDoesNotOutliveItsPermission(t *testing.T) {
	w, c := newWorld(t, Config{Allow: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}}, nil)
	for range 3 {
		if _, source, err := get(t, c, "http://inner.test/"); err != nil || source.String() != "10.0.0.5" {
			t.Fatal(source, err)
		}
	}
	dialled := slices.Clone(w.dialled)
	c.SetAllow(nil)
	wantRefused(t, c, "inner.test:80")
	w.wantDialled(t, dialled...)
}

func TestEverySpellingOfAnAddressIsThatAddress(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.Uint32Min(1).Draw(t, "address")
		want := netip.AddrFrom4([4]byte{byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)})
		for _, host := range []string{
			fmt.Sprint(n), fmt.Sprintf("%#x", n), fmt.Sprintf("%#o.%d", n>>24, n&0xffffff), fmt.Sprintf("%d.%#x.%#o", n>>24, n>>16&0xff, n&0xffff),
			"::ffff:" + want.String(), "64:ff9b::" + want.String() + "%1", fmt.Sprintf("2002:%x:%x::9", n>>16, n&0xffff),
		} {
			if got, ok := literal(host); !ok || canonical(got) != want {
				t.Fatalf("%s is read as %v, not %v", host, got, want)
			}
		}
	})
}

func FuzzLiteral(f *testing.F) {
	for _, host := range loopbackSpellings {
		f.Add(strings.Trim(host, "[]"))
	}
	f.Fuzz(func(t *testing.T, host string) {
		a, ok := literal(host)
		if !ok {
			return
		}
		c := canonical(a)
		if canonical(c) != c || public(c) && (!c.IsGlobalUnicast() || c.IsPrivate()) {
			t.Fatalf("%q is %v, which is judged wrongly", host, c)
		}
	})
}

func TestAnUpstreamProxyIsGivenNoAmbiguousAddress(t *testing.T) {
	w, c := newWorld(t, Config{Upstream: parse(t, "http://proxy.test:3128")}, nil)
	for _, host := range []string{"010.0.0.1", "127.0.0.09", "6425673729", "0x17f000001"} {
		wantRefused(t, c, host+":80")
	}
	w.wantDialled(t)
}
