package origin

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"net/textproto"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
)

// watchDelay is how long a call goes on before it arranges to be interrupted by
// its context. Most fetches are over by then, and never pay for that.
const watchDelay = 20 * time.Millisecond

// isDirect reports whether a request can do without http.Transport: a GET or HEAD
// in the clear, which has nothing to send while it reads and may be repeated.
// Made on the caller's goroutine, a small fetch costs a fifth less.
func (c *Client) isDirect(r *http.Request) bool {
	return rawconn.CanPeek && c.upstream == nil && r.URL.Scheme == "http" && (r.Method == http.MethodGet || r.Method == http.MethodHead) &&
		(r.Body == nil || r.Body == http.NoBody) && r.Header["Upgrade"] == nil && !Pinned(r)
}

// persistConn is a connection to an origin, used by one call at a time.
type persistConn struct {
	*rawconn.Conn
	http  *http1Conn // reads and writes through call
	in    *bufio.Reader
	out   bytes.Buffer
	spare http.Header // for prepare
	call  *call
	since time.Time // when it became idle; zero while it is new
}

func (pc *persistConn) Read(p []byte) (int, error)  { return pc.call.receive(p) }
func (pc *persistConn) Write(p []byte) (int, error) { return pc.call.send(p) }

var errNotQuiet = errors.New("the origin has closed a kept connection, or sent on it unasked")

// call is one direct request, and the body of its reply.
type call struct {
	ctx     context.Context
	pool    *pool
	target  target
	conn    *persistConn
	idle    time.Duration // zero for an event stream, which may be silent for ever
	left    int64         // how much more may be received
	body    io.Reader
	plain   plainBody
	reuse   bool
	failed  error // what ended receiving
	err     error // what ended the body
	unwatch atomic.Pointer[func() bool]
	ended   atomic.Bool
}

// direct is RoundTrip for a request that isDirect.
func (c *Client) direct(req *http.Request) (*http.Response, netip.Addr, error) {
	t, err := targetOf(req.URL)
	if err != nil {
		return nil, netip.Addr{}, err
	}
	for {
		k := &call{ctx: req.Context(), pool: c.state.Load().pool, target: t, idle: c.idle, left: maxHeaderBytes}
		if err := k.ctx.Err(); err != nil {
			return nil, netip.Addr{}, Classify(err)
		}
		k.conn = k.pool.take(t)
		reused := k.conn != nil
		if !reused {
			conn, source, err := c.connect(k.ctx, t.String())
			if err != nil {
				return nil, netip.Addr{}, err
			}
			k.conn = &persistConn{Conn: rawconn.New(conn), spare: http.Header{}}
			k.conn.http = newHTTP1Conn(k.conn, source)
			k.conn.in = bufio.NewReader(k.conn.http)
		}
		k.conn.call = k
		resp, err := k.exchange(req)
		if err == nil {
			return resp, k.conn.http.source, nil
		}
		k.end(false)
		// The origin may have closed a kept connection just as we sent on it.
		if !reused || k.left < maxHeaderBytes || timedOut(err) {
			return nil, netip.Addr{}, k.explain(err)
		}
	}
}

func (k *call) exchange(req *http.Request) (*http.Response, error) {
	pc, out := k.conn, *req
	pc.http.root = prepare(&out, pc.spare)
	err := out.Write(&pc.out)
	if clear(pc.spare); err != nil {
		return nil, err
	}
	if _, err := pc.out.WriteTo(pc.http); err != nil {
		return nil, err
	}
	resp, err := k.finalResponse(req)
	if err != nil {
		return nil, err
	}
	k.left, k.reuse = math.MaxInt64, !resp.Close && !req.Close
	if resp.Body == http.NoBody {
		k.end(k.reuse)
		return resp, nil
	}
	if IsEventStream(resp.Header) {
		k.idle = 0
	}
	k.body, resp.Body = resp.Body, k
	return resp, nil
}

// finalResponse reads past the interim responses, which share one header limit.
func (k *call) finalResponse(req *http.Request) (*http.Response, error) {
	for {
		conn := k.conn.http
		if err := conn.head.read(conn.in); err != nil {
			return nil, err
		}
		if resp := conn.head.plain(req); resp != nil {
			k.plain.R, k.plain.N, resp.Body = conn.in, resp.ContentLength, &k.plain
			return resp, nil
		}
		conn.unread = conn.head.repaired()
		resp, err := http.ReadResponse(k.conn.in, req)
		switch {
		case err != nil:
			return nil, err
		case resp.StatusCode == http.StatusSwitchingProtocols || resp.StatusCode < 100:
			return nil, failure(Broken, "the origin answered with status %d, which this request doesn't allow", resp.StatusCode)
		case resp.StatusCode >= http.StatusOK:
			return resp, nil
		}
		if trace := httptrace.ContextClientTrace(k.ctx); trace != nil && trace.Got1xxResponse != nil {
			if err := trace.Got1xxResponse(resp.StatusCode, textproto.MIMEHeader(resp.Header)); err != nil {
				return nil, err
			}
		}
	}
}

// send writes the whole request, unless something has happened on a kept connection.
func (k *call) send(request []byte) (sent int, err error) {
	rawconn.Batch()
	conn, now := k.conn.Conn, time.Now()
	_ = conn.SetReadDeadline(now.Add(watchDelay))
	if !k.conn.since.IsZero() {
		var quiet bool
		if sent, quiet = conn.Ask(request); !quiet {
			return 0, errNotQuiet
		}
	}
	if sent == len(request) {
		return sent, nil
	}
	_ = conn.SetWriteDeadline(now.Add(k.idle))
	defer conn.SetWriteDeadline(time.Time{}) //nolint:errcheck // It fails only once closed.
	n, err := conn.Write(request[sent:])
	return sent + n, err
}

// receive reads from the origin, for no longer than the context and the idle limit allow.
// A failure is final: bufio takes the bytes before one for a whole line, and reads on.
func (k *call) receive(p []byte) (n int, err error) {
	if k.failed != nil {
		return 0, k.failed
	}
	if k.left <= 0 {
		return 0, errHeaderTooLong
	}
	if err := k.ctx.Err(); err != nil {
		return 0, err
	}
	defer func() { k.left, k.failed = k.left-int64(n), err }()
	conn := k.conn.Conn
	if k.unwatch.Load() == nil {
		if n, err = conn.Read(p); !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		k.unwatch.Store(new(context.AfterFunc(k.ctx, func() { _ = conn.Close() })))
	}
	var deadline time.Time
	if k.idle > 0 {
		deadline = time.Now().Add(k.idle)
	}
	_ = conn.SetReadDeadline(deadline)
	return conn.Read(p)
}

func (k *call) explain(err error) error {
	if k.ctx.Err() == nil && (timedOut(err) || timedOut(k.failed)) {
		return silence(k.idle)
	}
	if k.ctx.Err() != nil {
		err = k.ctx.Err()
	}
	return Classify(err)
}

func (k *call) Read(p []byte) (n int, err error) {
	if k.err != nil {
		return 0, k.err
	}
	if n, err = k.body.Read(p); err != nil {
		k.end(err == io.EOF && k.reuse)
		if k.err = err; err != io.EOF {
			k.err = k.explain(err)
		}
	}
	return n, k.err
}

// Close drops the connection unless the body was read to its end.
func (k *call) Close() error {
	k.end(false)
	return nil
}

// end gives up the connection. It is kept only if the origin has sent nothing beyond
// its reply, since that would pass for the next one.
func (k *call) end(reuse bool) {
	if k.ended.Swap(true) {
		return
	}
	if unwatch := k.unwatch.Load(); unwatch != nil && !(*unwatch)() {
		reuse = false
	}
	if reuse && k.conn.in.Buffered()+k.conn.http.in.Buffered() == 0 {
		k.conn.call = nil
		k.pool.put(k.target, k.conn)
	} else {
		_ = k.conn.Close()
	}
}

// IsEventStream reports whether a reply with this header may be silent for ever.
func IsEventStream(h http.Header) bool {
	return strings.HasPrefix(h.Get("Content-Type"), "text/event-stream")
}

func silence(idle time.Duration) error {
	return failure(Timeout, "the origin sent nothing for %s", idle)
}
