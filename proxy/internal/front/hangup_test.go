package front

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/proxy/internal/recognise"
)

// missing has no hits. It echoes the path, but holds /wait until it is released or given up.
type missing struct {
	waiting chan context.Context
	release chan struct{}
}

func (missing) Answer(*recognise.Request, *Reply) bool { return false }
func (missing) Sent(*recognise.Request, int64, error)  {}

func (m missing) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/wait" {
		m.waiting <- r.Context()
		select {
		case <-r.Context().Done():
			return
		case <-m.release:
		}
	}
	_, _ = io.WriteString(w, r.URL.Path)
}

type heldClient struct {
	net.Conn
	missing
	t       *testing.T
	in      *bufio.Reader
	gate    *Gate
	request context.Context
}

func (c *heldClient) ask(path string) {
	_, _ = io.WriteString(c, "GET "+path+" HTTP/1.1\r\nHost: a\r\n\r\n")
}

func (c *heldClient) want(path string) {
	resp, err := http.ReadResponse(c.in, nil)
	if err != nil {
		c.t.Fatal(err)
	}
	defer resp.Body.Close()
	if body, _ := io.ReadAll(resp.Body); string(body) != path {
		c.t.Fatalf("got the reply to %s, want %s", body, path)
	}
}

// whileHeld runs a test while a request waits: a connection's first, and a later one, which is in a burst.
func whileHeld(t *testing.T, test func(*heldClient)) {
	for name, before := range map[string][]string{"first": nil, "later": {"/a"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			conn, client := pair(t)
			c := &heldClient{Conn: client, t: t, in: bufio.NewReader(client), gate: conn.socket.gate}
			c.missing = missing{make(chan context.Context, 1), make(chan struct{})}
			conn.answerer = c.missing
			go conn.Serve(nil)
			for _, path := range before {
				c.ask(path)
				c.want(path)
			}
			c.ask("/wait")
			c.request = <-c.waiting
			test(c)
		})
	}
}

func TestAClientThatHangsUpEndsItsRequest(t *testing.T) {
	whileHeld(t, func(c *heldClient) {
		_ = c.Close()
		<-c.request.Done()
	})
}

func TestAShutdownEndsARequestThatWaits(t *testing.T) {
	whileHeld(t, func(c *heldClient) {
		late, cancel := context.WithCancel(c.t.Context())
		cancel()
		if err := c.gate.Wait(late); err == nil || c.request.Err() == nil || c.gate.Open() > 0 {
			c.t.Errorf("Wait returned %v, the request has %v, and %d connections are open", err, c.request.Err(), c.gate.Open())
		}
	})
}

func TestARequestThatArrivesDuringAnotherIsAnsweredNext(t *testing.T) {
	for _, slow := range []time.Duration{0, 2 * watchDelay} {
		whileHeld(t, func(c *heldClient) {
			c.ask("/next")
			_ = c.Conn.(*net.TCPConn).CloseWrite()
			time.AfterFunc(slow, func() { close(c.release) })
			c.want("/wait")
			c.want("/next")
		})
	}
}
