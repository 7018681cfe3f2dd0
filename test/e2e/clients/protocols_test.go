package clients_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// newHTTP2Origin starts an HTTPS origin that offers HTTP/2. If refusal isn't zero, it
// resets every stream with that.
func newHTTP2Origin(t *testing.T, refusal http2.ErrCode, h http.HandlerFunc) string {
	o := httptest.NewUnstartedServer(h)
	o.TLS, o.EnableHTTP2 = &tls.Config{NextProtos: []string{"h2", "http/1.1"}}, true
	if refusal != 0 {
		o.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){"h2": func(_ *http.Server, c *tls.Conn, _ http.Handler) {
			_, _ = io.CopyN(io.Discard, c, int64(len(http2.ClientPreface)))
			framer := http2.NewFramer(c, c)
			_ = framer.WriteSettings()
			for frame, err := framer.ReadFrame(); err == nil; frame, err = framer.ReadFrame() {
				if frame.Header().Type == http2.FrameHeaders {
					_ = framer.WriteRSTStream(frame.Header().StreamID, refusal)
				}
			}
		}}
	}
	o.StartTLS()
	t.Cleanup(o.Close)
	return o.URL
}

func TestAnOriginWhoseHTTP2FailsIsAskedInHTTP1(t *testing.T) {
	for _, refusal := range []http2.ErrCode{http2.ErrCodeHTTP11Required, http2.ErrCodeProtocol} {
		origin := newHTTP2Origin(t, refusal, func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body); fmt.Fprint(w, r.Proto) })
		_, nodes := startWays(t, origin, "")
		// After a protocol error the origin may have acted on a POST, so that isn't repeated.
		if got := nodes[0][0].curl(t, "-d", "sent in ", origin); (got == "sent in HTTP/1.1") != (refusal == http2.ErrCodeHTTP11Required) {
			t.Errorf("a POST after %v: got %q", refusal, got)
		}
		if got := nodes[0][0].curl(t, "-d", "sent in ", origin); got != "sent in HTTP/1.1" {
			t.Errorf("the next POST after %v: got %q", refusal, got)
		}
		if got := nodes[1][0].curl(t, origin); got != "HTTP/1.1" {
			t.Errorf("after %v: got %q", refusal, got)
		}
	}
}

// dialEach opens an HTTP/1.1 connection to each of a node's listeners for clients, and one
// that is intercepted. It returns them by the path at which each has the origin's root.
func dialEach(t *testing.T, n *cluster.Node, origin string) map[net.Conn]string {
	dial := func(addr string) net.Conn {
		conn := must(net.Dial("tcp", addr))
		t.Cleanup(func() { _ = conn.Close() })
		_ = conn.SetDeadline(time.Now().Add(testkit.Patience))
		return conn
	}
	tunnel, trusting := dial(n.ProxyAddr()), &tls.Config{InsecureSkipVerify: true}
	fmt.Fprintf(tunnel, "CONNECT %s HTTP/1.1\r\nHost: a\r\n\r\n", strings.TrimPrefix(origin, "https://"))
	must(http.ReadResponse(bufio.NewReader(tunnel), &http.Request{Method: http.MethodHead}))
	return map[net.Conn]string{
		dial(n.ProxyAddr()): origin + "/", dial(n.ProxyAddr()): "/m/",
		tls.Client(dial(n.Admin.Addresses.TLS), trusting): "/m/", tls.Client(tunnel, trusting): "/",
	}
}

func TestAnyUpgradeReachesAnOriginThatOffersHTTP2(t *testing.T) {
	origin := newHTTP2Origin(t, 0, func(w http.ResponseWriter, r *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			defer conn.Close()
			fmt.Fprintf(conn, "HTTP/1.1 101 UPGRADED\r\nUpgrade: %s\r\n\r\nhello ", r.Header.Get("Upgrade"))
			_, _ = io.Copy(conn, conn)
		}
	})
	c, _ := startWays(t, origin, "")
	for _, protocol := range []string{"SPDY/3.1", "tcp", "websocket"} {
		for conn, root := range dialEach(t, c.Nodes[0], origin) {
			in := bufio.NewReader(conn)
			// This leaves an HTTP/2 connection in the node's pool.
			fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n", root)
			_, _ = io.Copy(io.Discard, must(http.ReadResponse(in, nil)).Body)
			fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\n", root, protocol)
			resp := must(http.ReadResponse(in, nil))
			if resp.StatusCode != http.StatusSwitchingProtocols || resp.Header.Get("Upgrade") != protocol {
				t.Fatalf("%s at %s: %s, %v", protocol, root, resp.Status, resp.Header)
			}
			fmt.Fprint(conn, "again")
			_ = conn.(interface{ CloseWrite() error }).CloseWrite()
			if got, err := io.ReadAll(in); string(got) != "hello again" {
				t.Errorf("%s at %s: got %q, %v", protocol, root, got, err)
			}
		}
	}
}

func TestARequestOfDoubtfulLengthEndsItsConnection(t *testing.T) {
	origin := newHTTP2Origin(t, 0, func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) })
	c, _ := startWays(t, origin, "")
	const host, chunks = "\r\nHost: 127.0.0.1\r\nConnection: keep-alive\r\n", "\r\n\r\n1\r\na\r\n0\r\n\r\n"
	for rest, want := range map[string][]int{
		"HTTP/1.1" + host + "Transfer-Encoding: chunked" + chunks:                                                           {200, 200, 200},
		"HTTP/1.0" + host + "Content-Length: 1\r\n\r\na":                                                                    {200, 200, 200},
		"HTTP/1.1" + host + "Content-Length: 3\r\nTransfer-Encoding: chunked" + chunks:                                      {200, 200},
		"HTTP/1.1" + host + "transfer-encoding: chunked\r\nX: " + strings.Repeat("x", 9000) + "\nCONTENT-LENGTH:0" + chunks: {200, 200},
		"HTTP/1.0" + host + "Transfer-Encoding: chunked\r\n\r\n":                                                            {200, 400},
		"HTTP/1.0" + host + "Transfer-Encoding: chunked\r\nContent-Length: 0\r\n\r\n":                                       {200, 400},
	} {
		conns := dialEach(t, c.Nodes[0], origin)
		if len(want) == 2 {
			conns[must(net.Dial("tcp", c.Nodes[0].AdminAddr()))] = "/readyz"
		}
		for conn, root := range conns {
			fmt.Fprintf(conn, "POST %[1]s HTTP/1.1%[2]s\r\n\r\nPOST %[1]s %[3]sGET %[1]s HTTP/1.1%[2]sConnection: close\r\n\r\n", root, host, rest)
			var got []int
			in := bufio.NewReader(conn)
			for resp, err := http.ReadResponse(in, nil); err == nil; resp, err = http.ReadResponse(in, nil) {
				_, _ = io.Copy(io.Discard, resp.Body)
				got = append(got, resp.StatusCode)
			}
			if _ = conn.Close(); len(got) != len(want) || root != "/readyz" && !slices.Equal(got, want) {
				t.Errorf("at %s, %.90q: got %v", root, rest, got)
			}
		}
	}
}
