package proxy

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// parrot repeats what it was told, once the teller has finished.
func parrot(c *net.TCPConn) {
	told, _ := io.ReadAll(c)
	_, _ = c.Write(told)
}

func (r *rig) tunnel(addr, early string, lines ...string) *wire {
	r.t.Helper()
	c := r.dial().send(request("CONNECT", addr, lines...) + early)
	if resp := c.head("CONNECT"); resp.StatusCode != http.StatusOK {
		r.t.Fatalf("CONNECT got %s", resp.Status)
	}
	return c
}

func interceptAll(s *setup) { s.Access.Intercept = must(hostmatch.New([]string{"*"})) }

func TestTunnelsKeepEarlyBytesAndHalfCloses(t *testing.T) {
	// What is not TLS is tunnelled even to an intercepted host.
	for _, change := range []func(*setup){nil, interceptAll} {
		r, late := newRig(t, change), string(testkit.Bytes(1, 3<<20))
		c := r.tunnel(rawOrigin(t, parrot), "early\r\n\r\n").send(late)
		_ = c.CloseWrite()
		if got, err := c.rest(); got != "early\r\n\r\n"+late {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
		testkit.Eventually(t, "the tunnel is counted", func() bool { return r.Stats().Tunnel == Traffic{1, int64(9 + len(late))} })
		r.waitForConnections(0)
	}
}

func TestASilentTunnelIsClosed(t *testing.T) {
	r := newRig(t, impatient)
	if _, err := r.dial().send(request("CONNECT", rawOrigin(t, parrot))).rest(); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the tunnel stays open")
	}
	r.waitForConnections(0)
}

func TestAResetOriginResetsTheTunnel(t *testing.T) {
	addr := rawOrigin(t, func(c *net.TCPConn) {
		_, _ = c.Read(make([]byte, 1))
		_ = c.SetLinger(0)
	})
	if _, err := newRig(t, nil).tunnel(addr, "").send("x").rest(); err == nil {
		t.Error("the failure looks like an end")
	}
}

type privateNames struct{}

func (privateNames) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return []netip.Addr{netip.MustParseAddr("10.0.0.1")}, nil
}

func TestConnectObeysTheDestinationRule(t *testing.T) {
	r := newRig(t, func(s *setup) {
		s.origin.Allow, s.origin.Resolver = nil, privateNames{}
		s.origin.Dial = func(_ context.Context, _, addr string) (net.Conn, error) {
			t.Errorf("dialled %s", addr)
			return nil, errors.ErrUnsupported
		}
		s.Access.Intercept = must(hostmatch.New([]string{"intercepted.example.org"}))
	})
	for _, host := range []string{"127.0.0.1", "[::1]", "[::ffff:127.0.0.1]", "0.0.0.0", "2130706433", "0x7f.1", "192.168.1.1", "[fe80::1]", "inside.example.org"} {
		if body := r.dial().send(request("CONNECT", host+":443")).reply(403).Body; !bytes.Contains(body, []byte("--allow-origin")) {
			t.Errorf("%s: %s", host, body)
		}
	}
	r.intercepted("intercepted.example.org:443").send("GET / HTTP/1.1\r\nHost: intercepted.example.org\r\n\r\n").reply(403)
}

// secureWire speaks HTTP/1.1 inside an intercepted CONNECT.
type secureWire struct {
	*tls.Conn
	t testing.TB
	w *wire
}

func (r *rig) intercepted(addr string, lines ...string) *secureWire {
	host, _ := hostmatch.Split(addr)
	c := tls.Client(r.tunnel(addr, "", lines...).TCPConn, &tls.Config{RootCAs: r.roots, ServerName: host})
	return &secureWire{c, r.t, &wire{in: bufio.NewReader(c), t: r.t}}
}

func (s *secureWire) send(text string) *wire {
	s.t.Helper()
	if _, err := io.WriteString(s, text); err != nil {
		s.t.Fatal(err)
	}
	return s.w
}

func TestAnInterceptedConnectionLeadsToOneHost(t *testing.T) {
	r := newRig(t, func(s *setup) { interceptAll(s); s.Access.Users = usersOf(t, "ci:secret") })
	addr := rawOrigin(t, func(*net.TCPConn) {})
	c := r.intercepted(addr, goodPassword)
	c.send("GET / HTTP/1.1\r\nHost: " + addr + "\r\n\r\n").reply(502)
	c.send("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n").reply(421)
	c.send("GET / HTTP/1.1\r\nHost: 127.0.0.1:9\r\n\r\n").reply(421)
	c.send("GET http://localhost/ HTTP/1.1\r\nHost: " + addr + "\r\n\r\n").reply(421)
	c.send(request("CONNECT", addr)).reply(501)
	r.SetAccess(Access{Users: usersOf(t, "ci:changed")})
	c.send("GET / HTTP/1.1\r\nHost: " + addr + "\r\n\r\n").reply(403)

	r = newRig(t, interceptAll)
	other := tls.Client(r.tunnel(addr, "").TCPConn, &tls.Config{RootCAs: r.roots, ServerName: "bank.example.org"})
	if err := other.Handshake(); err == nil || !strings.Contains(err.Error(), "bank.example.org") {
		t.Errorf("asking for another name in the handshake gave %v", err)
	}
}

func TestAnUpgradeMustHaveBeenAskedFor(t *testing.T) {
	url := scripted(t, "HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: chat\r\n\r\nhello")
	r := newRig(t, nil)
	r.dial().send(get(url)).reply(502)
	r.dial().send(get(url, "Connection: upgrade", "Upgrade: websocket")).reply(502)
	c := r.dial().send(get(url, "Connection: upgrade", "Upgrade: other, chat"))
	if resp := c.head(http.MethodGet); resp.StatusCode != http.StatusSwitchingProtocols || resp.Header.Get("Upgrade") != "chat" {
		t.Fatalf("got %s with %v", resp.Status, resp.Header)
	}
	if got, err := c.rest(); got != "hello" {
		t.Errorf("got %q, %v", got, err)
	}
}
