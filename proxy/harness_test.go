package proxy

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
	"github.com/cobweb-proxy/cobweb/internal/edge/ca"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/credential"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/router"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func TestMain(m *testing.M) { testkit.MainWithoutLeaks(m) }

// rig is a Proxy on loopback, over a real engine and store.
type rig struct {
	*Proxy
	t      testing.TB
	addr   string
	client *http.Client
	roots  *x509.CertPool // trusts the rig's CA
	// pose, if set, is the address that new connections seem to come from.
	pose atomic.Pointer[net.TCPAddr]
}

// setup is what a test may change.
type setup struct {
	Config
	origin    origin.Config
	store     store.Config
	mirrors   []string
	repos     []spec.Repo
	sliceSize int64
	// listener is opened beforehand by tests that need the address early.
	listener net.Listener
	// started sees the Proxy before its first client.
	started func(*Proxy)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func listen() net.Listener { return must(net.Listen("tcp", "127.0.0.1:0")) }

func newRig(t testing.TB, change func(*setup)) *rig {
	log := slog.New(slog.DiscardHandler)
	authority := must(ca.Derive([]byte("test")))
	s := setup{
		Config: Config{
			Name: "rig", Log: log, ClientConnections: 100, ClientTimeout: 2 * testkit.Patience,
			Certificate: func(host string) (*tls.Certificate, error) { return authority.Leaf(host, time.Now()) },
		},
		origin:   origin.Config{Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}, Uplink: uplink.New(true, uplink.Saved{})},
		store:    store.Config{Dir: t.TempDir(), Disk: 256 << 20, Memory: 64 << 20, Log: log},
		listener: listen(),
	}
	if change != nil {
		change(&s)
	}
	s.Mirrors = must(mirror.Parse(s.mirrors))
	s.origin.Mirrors = s.Mirrors.Origins()
	s.Origin = must(origin.New(s.origin))
	objects := must(store.Open(s.store))
	network := linktest.New(t, 0).Add()
	purger := must(purge.New(purge.Config{File: filepath.Join(t.TempDir(), "purges"), Store: objects, Network: network, Log: log}))
	s.Engine = lookup.New(lookup.Config{
		Name: s.Name, Store: objects, Network: network, Origin: s.Origin, Purger: purger,
		MaxObject: s.store.Disk / 2, SliceSize: s.sliceSize, Uplink: s.origin.Uplink,
	})
	if s.repos != nil {
		keys := credential.NewKeyring(func(string) []byte { return make([]byte, 32) })
		s.Repos = router.New(&repo.Config{Engine: s.Engine, Store: objects, Purger: purger, Keys: keys, GrantLifetime: repo.GrantLifetime, Log: log}, s.repos)
	}

	r := &rig{Proxy: New(s.Config), t: t, addr: s.listener.Addr().String(), roots: x509.NewCertPool()}
	r.roots.AppendCertsFromPEM([]byte(authority.Describe().PEM))
	if s.started != nil {
		s.started(r.Proxy)
	}
	go r.Serve(posing{s.listener, r}, nil)
	t.Cleanup(func() {
		now, cancel := context.WithCancel(context.Background())
		cancel()
		_ = r.Shutdown(now)
		s.Engine.Close()
		s.Origin.Close()
		_ = objects.Close()
	})
	r.client = testkit.Client(t, r.addr)
	return r
}

type posing struct {
	net.Listener
	rig *rig
}

func (l posing) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if addr := l.rig.pose.Load(); addr != nil && err == nil {
		return stranger{c, addr}, nil
	}
	return c, err
}

type stranger struct {
	net.Conn
	addr net.Addr
}

func (s stranger) RemoteAddr() net.Addr { return s.addr }

func (r *rig) poseAs(addr string) { r.pose.Store(&net.TCPAddr{IP: net.ParseIP(addr), Port: 1024}) }

// wire is a client that writes its own bytes.
type wire struct {
	*net.TCPConn
	in *bufio.Reader
	t  testing.TB
}

func (r *rig) dial() *wire {
	c := must(net.Dial("tcp", r.addr)).(*net.TCPConn)
	_ = c.SetDeadline(time.Now().Add(testkit.Patience))
	r.t.Cleanup(func() { _ = c.Close() })
	return &wire{c, bufio.NewReader(c), r.t}
}

func (w *wire) send(text string) *wire {
	w.t.Helper()
	if _, err := io.WriteString(w.TCPConn, text); err != nil {
		w.t.Fatal(err)
	}
	return w
}

// head reads a response up to its body.
func (w *wire) head(method string) *http.Response {
	w.t.Helper()
	resp, err := http.ReadResponse(w.in, &http.Request{Method: method})
	if err != nil {
		w.t.Fatal(err)
	}
	return resp
}

// reply reads a whole response, which must have the given status.
func (w *wire) reply(status int) testkit.Reply {
	w.t.Helper()
	resp := w.head(http.MethodGet)
	body, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != status {
		w.t.Fatalf("got %s, %.200q, %v; want %d", resp.Status, body, err, status)
	}
	return testkit.Reply{Status: status, Header: resp.Header, Body: body}
}

// rest reads until the connection ends.
func (w *wire) rest() (string, error) {
	data, err := io.ReadAll(w.in)
	return string(data), err
}

// get writes a GET with any further lines.
func get(target string, lines ...string) string { return request(http.MethodGet, target, lines...) }

func request(method, target string, lines ...string) string {
	text := method + " " + target + " HTTP/1.1\r\nHost: node\r\n"
	for _, line := range lines {
		text += line + "\r\n"
	}
	return text + "\r\n"
}

// rawOrigin serves each connection with f, and returns its address.
func rawOrigin(t testing.TB, f func(*net.TCPConn)) string {
	l := listen()
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for {
			c, err := l.Accept()
			if err != nil {
				return
			}
			go func() {
				defer c.Close()
				defer context.AfterFunc(t.Context(), func() { _ = c.Close() })()
				f(c.(*net.TCPConn))
			}()
		}
	}()
	return l.Addr().String()
}

// scripted answers one request on each connection with the given bytes.
func scripted(t testing.TB, reply string) string {
	return "http://" + rawOrigin(t, func(c *net.TCPConn) {
		if _, err := http.ReadRequest(bufio.NewReader(c)); err == nil {
			_, _ = io.WriteString(c, reply)
		}
	}) + "/"
}

func originOf(t testing.TB, f http.HandlerFunc) *testkit.Origin { return testkit.NewOrigin(t, f) }
