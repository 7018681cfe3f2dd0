package scenarios_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

// scriptedOrigin answers as the script says, and logs what it receives. It stands
// for every host: whatever a node dials, it reaches one of these two servers.
type scriptedOrigin struct {
	plain, secure *httptest.Server

	mu      sync.Mutex
	state   string // up, down or silent
	replies []*reply
	log     []*receipt
	// released is closed, and replaced, to let the replies that are held go on.
	released chan struct{}
}

// receipt is a request that the origin received.
type receipt struct {
	message
	path string
	// sent counts the bytes of the reply's body.
	sent atomic.Int64
	open atomic.Bool
}

var requestProperties = []string{"Field", "method", "target", "body"}

func startOrigin(t testing.TB) *scriptedOrigin {
	o := &scriptedOrigin{state: "up", released: make(chan struct{})}
	o.plain, o.secure = httptest.NewServer(o), httptest.NewUnstartedServer(o)
	o.secure.EnableHTTP2 = true
	o.secure.StartTLS()
	t.Cleanup(func() {
		o.setState("down")
		o.plain.Close()
		o.secure.Close()
	})
	return o
}

func (*scriptedOrigin) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
}

// dial refuses connections while the origin is down. The listeners stay open, since
// another test could take a port that was given up.
func (o *scriptedOrigin) dial(ctx context.Context, network, address string) (net.Conn, error) {
	o.mu.Lock()
	state, server := o.state, o.plain
	o.mu.Unlock()
	if state == "down" {
		return nil, &net.OpError{Op: "dial", Net: network, Err: syscall.ECONNREFUSED}
	} else if strings.HasSuffix(address, ":443") {
		server = o.secure
	}
	return new(net.Dialer).DialContext(ctx, "tcp", server.Listener.Addr().String())
}

func (o *scriptedOrigin) setState(state string) {
	o.mu.Lock()
	o.state = state
	o.mu.Unlock()
	if state == "down" {
		o.plain.CloseClientConnections()
		o.secure.CloseClientConnections()
	}
}

func (o *scriptedOrigin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	got := &receipt{path: r.URL.Path, message: message{
		title: "a request", header: r.Header.Clone(),
		properties: map[string]string{"method": r.Method, "target": r.RequestURI, "body": string(body)},
	}}
	got.header.Set("Host", r.Host)
	got.open.Store(true)
	defer got.open.Store(false)

	o.mu.Lock()
	state, released := o.state, o.released
	var chosen reply
	if state != "down" {
		o.log = append(o.log, got)
	}
	if state == "up" {
		chosen = o.choose(got)
	}
	o.mu.Unlock()

	switch state {
	case "up":
		chosen.serve(&replyWriter{ResponseWriter: w, reply: &chosen, sent: &got.sent, released: released, gone: r.Context().Done()}, r)
		return
	case "silent":
		<-r.Context().Done()
	}
	panic(http.ErrAbortHandler)
}

// choose takes the oldest matching reply that has times left, or else the newest
// that has no limit.
func (o *scriptedOrigin) choose(got *receipt) reply {
	chosen := &reply{status: http.StatusNotImplemented, body: "the scenario has no reply for " + got.path, hold: never, cut: never}
	for _, r := range o.replies {
		if !matchPath(r.path, got.path) || r.conditions.verify(got.message) != nil {
			continue
		} else if r.times == 0 {
			chosen = r
		} else if r.used < r.times {
			chosen = r
			break
		}
	}
	chosen.used++
	return *chosen
}

func (s *scenario) scriptOrigin(args, after []string) error {
	o := s.origin
	if len(args) == 1 && after == nil && slices.Contains([]string{"up", "down", "silent"}, args[0]) {
		o.setState(args[0])
		return nil
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if slices.Equal(args, []string{"forget"}) && after == nil {
		o.log = nil
		return nil
	}
	s.require(startsWithPath(args) && after != nil, "usage: origin PATH [CHECK...] => REPLY, or origin up|down|silent|forget")
	r := s.parseReply(after)
	r.path, r.conditions = args[0], s.parseChecks(args[1:], requestProperties...)
	o.replies = append(o.replies, r)
	return nil
}

func startsWithPath(args []string) bool {
	return len(args) > 0 && (args[0] == "*" || strings.HasPrefix(args[0], "/") && !strings.Contains(args[0], "?"))
}

func (s *scenario) release(args, after []string) error {
	s.require(len(args)+len(after) == 0, "usage: release")
	s.origin.mu.Lock()
	defer s.origin.mu.Unlock()
	close(s.origin.released)
	s.origin.released = make(chan struct{})
	return nil
}

func (s *scenario) received(args, after []string) error {
	s.require(startsWithPath(args) && after != nil, "usage: received PATH [CHECK...] => CHECK...")
	filter, want := s.parseChecks(args[1:], requestProperties...), s.parseChecks(after, "requests", "bytes", "open")
	s.origin.mu.Lock()
	defer s.origin.mu.Unlock()
	sums, listing := map[string]int64{"requests": 0, "bytes": 0, "open": 0}, ""
	for i, got := range s.origin.log {
		if matchPath(args[0], got.path) && filter.verify(got.message) == nil {
			sums["requests"]++
			sums["bytes"] += got.sent.Load()
			if got.open.Load() {
				sums["open"]++
			}
		}
		if i >= len(s.origin.log)-10 {
			listing += "\n" + strconv.Itoa(i+1) + ". " + got.String()
		}
	}
	if err := want.verify(counts("the origin", sums)); err != nil {
		return fmt.Errorf("%w\nits log ends:%s", err, listing)
	}
	return nil
}
