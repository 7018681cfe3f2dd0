package clients_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// streamSteps holds a channel for each line of a stream, closed when it is due.
type streamSteps [3]chan struct{}

// serveStreams sends each line only when told to, so a client that gets a line
// proves that nothing on the way held it back.
func serveStreams(steps *atomic.Pointer[streamSteps]) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		if r.Header.Get("Upgrade") == "websocket" {
			c, rw, _ := control.Hijack()
			defer c.Close()
			_, _ = io.WriteString(c, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
			_, _ = io.Copy(c, rw.Reader)
			return
		}
		for name, values := range r.URL.Query() {
			w.Header()[name] = values
		}
		for i, due := range steps.Load() {
			_ = control.Flush()
			select {
			case <-due:
				_, _ = fmt.Fprintf(w, "data: %d\n", i)
			case <-r.Context().Done():
				return
			}
		}
	}
}

func TestStreamsPassThroughAsTheyArrive(t *testing.T) {
	steps := new(atomic.Pointer[streamSteps])
	plain, secure := testkit.NewOrigin(t, serveStreams(steps)), newTLSOrigin(t, true, serveStreams(steps))
	c := cluster.Start(t, 3, cluster.Options{Configure: func(_ int, cfg *node.Config) {
		cfg.Mirror, cfg.Intercept = []string{plain.URL}, []string{"127.0.0.1"}
		cfg.OriginCA = []string{writePEM(t, certBlock(secure.Certificate()))}
	}})
	root := []byte(c.Nodes[0].CA().PEM)

	for _, way := range []string{"forward", "mirror", "intercepted", "http2"} {
		for _, kind := range []string{"Content-Type=text/event-stream", "Cache-Control=max-age=600", "Cache-Control=no-store", "websocket"} {
			if way == "http2" && kind == "websocket" {
				continue // Clients open those over HTTP/1.1.
			}
			t.Run(way+" "+kind, func(t *testing.T) {
				steps.Store(&streamSteps{make(chan struct{}), make(chan struct{}), make(chan struct{})})
				path := "/" + way + "?" + kind
				target := plain.URL + path
				if way == "intercepted" || way == "http2" {
					target = secure.URL + path
				}
				proxy := c.Nodes[(c.Home(target)+1)%3].ProxyAddr()
				if way == "mirror" {
					target, proxy = "http://"+proxy+path, ""
				}
				r, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, target, nil)
				if kind == "websocket" {
					r.Header = http.Header{"Connection": {"Upgrade"}, "Upgrade": {"websocket"}}
				}
				resp, err := newTLSClient(t, proxy, root, way == "http2").Transport.RoundTrip(r)
				if err != nil {
					t.Fatal(err)
				}
				defer resp.Body.Close()
				readInStep(t, resp, steps.Load())
			})
		}
	}
}

func readInStep(t *testing.T, resp *http.Response, steps *streamSteps) {
	in := bufio.NewReader(resp.Body)
	upgraded, _ := resp.Body.(io.Writer)
	for i, due := range steps {
		line := fmt.Sprintf("data: %d\n", i)
		if upgraded != nil {
			_, _ = io.WriteString(upgraded, line)
		} else {
			close(due)
		}
		if got, err := in.ReadString('\n'); got != line {
			t.Fatalf("%s: got %q, %v", resp.Status, got, err)
		}
	}
	if upgraded == nil {
		if rest, err := io.ReadAll(in); len(rest) > 0 || err != nil {
			t.Errorf("the stream ends with %q, %v", rest, err)
		}
	}
}

func TestStreamsNeverLeadToTheAdminPort(t *testing.T) {
	n := cluster.Start(t, 1, cluster.Options{Configure: func(_ int, cfg *node.Config) {
		cfg.AllowOrigin = append(cfg.AllowOrigin, netip.MustParsePrefix("0.0.0.0/32"))
	}}).Nodes[0]
	_, port, _ := net.SplitHostPort(n.AdminAddr())
	for _, host := range []string{"127.0.0.1", "[::ffff:127.0.0.1]", "2130706433", "0.0.0.0"} {
		for _, line := range []string{"GET http://%s:%s/readyz", "POST http://%s:%s/readyz", "CONNECT %s:%s"} {
			c, err := net.Dial("tcp", n.ProxyAddr())
			if err != nil {
				t.Fatal(err)
			}
			_, _ = fmt.Fprintf(c, line+" HTTP/1.1\r\nHost: localhost\r\n\r\n", host, port)
			if got, _ := bufio.NewReader(c).ReadString('\n'); !strings.HasPrefix(got, "HTTP/1.1 403") {
				t.Errorf(line+" got %q", host, port, got)
			}
			_ = c.Close()
		}
	}
}
