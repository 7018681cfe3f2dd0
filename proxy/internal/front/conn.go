package front

import (
	"context"
	"net"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
)

// bufferSize is also the longest request that the fast path can recognise.
const bufferSize = 4096

// Conn is an HTTP/1 connection as net/http sees it. Between requests, its Read
// deals with the requests that package recognise accepts, and returns only with
// one that needs net/http.
//
// That is safe only while net/http holds no unread bytes, so Read never hands
// over more than one request. It does not parse requests to find their end: it
// stops after every empty line, which ends a header and a chunked body, and
// after as many bytes of body as net/http itself expects (see Begin). Should
// net/http ever read ahead all the same, the fast path stays off for good.
//
// The server must call Begin for every request that it reads, and Idle
// in StateIdle.
type Conn struct {
	net.Conn // the Socket, or TLS on top of it
	socket   *Socket
	answerer Answerer
	unwatch  func() bool

	idle    atomic.Bool // net/http has finished a request and has not been given the next
	lost    atomic.Bool // net/http has read ahead
	closing atomic.Bool
	// answering is held while the fast path writes a reply.
	answering sync.Mutex

	// The rest belongs to whoever is reading; net/http reads one at a time.
	pending  []byte // received and not yet handed over; part of fast.buffer
	body     int64  // bytes of a counted body not yet handed over
	line     lineState
	stopped  bool // the last byte handed over may have ended a request
	probed   bool // net/http's watch for a hang-up has been turned away since then
	lenient  bool // net/http would skip empty lines before the next request
	detached bool
	bursting bool // nobody else can read the socket
	room     int  // the size of net/http's buffer
	head     headRecorder
	fast     *fastPath
	shortcut shortcut
}

// NewConn prepares stream, which is s or runs over s, for Serve.
func NewConn(s *Socket, stream net.Conn, a Answerer) *Conn {
	c := &Conn{Conn: stream, socket: s, answerer: a, stopped: true, fast: s.gate.scratch.Get().(*fastPath)}
	c.fast.readTimeout, c.fast.err = s.gate.limits.Header, nil
	c.idle.Store(true)
	c.unwatch = context.AfterFunc(s.gate.draining, func() {
		if c.idle.Load() {
			_ = c.closeWhenQuiet()
		}
	})
	return c
}

// Answerer returns what NewConn was given.
func (c *Conn) Answerer() Answerer { return c.answerer }

// Begin tells the connection how net/http framed a request, and gives the request
// back its own target. The handler calls it before it touches the body.
func (c *Conn) Begin(r *http.Request) Head {
	if c.idle.Swap(false) {
		c.lost.Store(true)
	}
	if r.ContentLength > 0 {
		c.body = r.ContentLength
	}
	c.lenient = r.Method == http.MethodPost
	if c.lost.Load() { // Nothing was recorded.
		return Head{BadFraming: r.TransferEncoding != nil || !r.ProtoAtLeast(1, 1)}
	}
	return c.head.review(r)
}

// Idle tells the connection that net/http has finished with a request.
func (c *Conn) Idle() { c.idle.Store(true) }

// Read implements net.Conn.
func (c *Conn) Read(p []byte) (int, error) {
	if c.idle.Load() {
		if err := c.betweenRequests(len(p)); err != nil {
			return 0, err
		}
	}
	if len(c.pending) == 0 {
		if c.detached {
			return c.Conn.Read(p)
		}
		if c.body >= bufferSize {
			n, err := c.Conn.Read(p[:min(int64(len(p)), c.body)])
			c.body -= int64(n)
			c.stopped = c.body == 0
			return n, err
		}
		if err := c.fill(); err != nil {
			return 0, err
		}
	}
	// While a handler runs, net/http reads one byte to learn of a hang-up. It
	// must not get the start of the next request, and is content with nothing.
	if len(p) == 1 && c.stopped && !c.probed && !c.detached {
		c.probed = true
		return 0, nil
	}
	n := copy(p, c.pending[:c.portion(min(len(p), len(c.pending)))])
	c.head.record(p[:n], c.pending, c.stopped)
	c.pending = c.pending[n:]
	return n, nil
}

// betweenRequests runs the fast path if net/http's buffer is empty, which shows
// in its offering the whole of it.
func (c *Conn) betweenRequests(room int) (err error) {
	if c.room == 0 {
		c.room = room
	}
	if !c.stopped || c.body > 0 || room != c.room {
		c.lost.Store(true)
	}
	if !c.lost.Load() && !c.lenient {
		err = c.answerRecognised()
	}
	c.head.start(!c.lost.Load())
	c.idle.Store(false)
	return err
}

func (c *Conn) fill() error {
	n, err := c.Conn.Read(c.fast.buffer[:])
	if c.pending = c.fast.buffer[:n]; n > 0 {
		return nil
	}
	return err
}

// lineState is how much of an empty line has been seen.
type lineState uint8

const (
	inLine lineState = iota
	afterLF
	afterLFCR
)

// portion decides how many of the next n pending bytes to hand over.
func (c *Conn) portion(n int) int {
	if c.detached {
		return n
	}
	c.stopped, c.probed = false, false
	if c.body > 0 {
		n = int(min(int64(n), c.body))
		c.body -= int64(n)
		c.stopped = c.body == 0
		return n
	}
	for i, b := range c.pending[:n] {
		switch {
		case b == '\n' && c.line != inLine:
			c.line, c.stopped = inLine, true
			return i + 1
		case b == '\n':
			c.line = afterLF
		case b == '\r' && c.line == afterLF:
			c.line = afterLFCR
		default:
			c.line = inLine
		}
	}
	return n
}

// Detach turns a hijacked connection into a plain stream of bytes.
func (c *Conn) Detach() {
	c.detached = true
	c.unwatch()
}

// Peek waits for the next byte of a detached connection, and leaves it unread.
func (c *Conn) Peek() (byte, error) {
	for len(c.pending) == 0 {
		if err := c.fill(); err != nil {
			return 0, err
		}
	}
	return c.pending[0], nil
}

// Unwrap returns the bytes that a detached connection has received so far, and
// the barest stream that carries the rest: without TLS, the accepted connection.
// The caller must still close c.
func (c *Conn) Unwrap() (early []byte, stream net.Conn) {
	early, c.pending = c.pending, nil
	if c.plain() {
		return early, c.socket.Conn
	}
	return early, c.Conn
}

// CloseWrite lets net/http end a connection without losing its last reply.
func (c *Conn) CloseWrite() error { return rawconn.CloseWrite(c.Conn) }

// Close closes the connection, but lets the fast path finish a reply first: to
// net/http the connection looks idle all the while.
func (c *Conn) Close() error {
	c.unwatch()
	return c.closeWhenQuiet()
}

func (c *Conn) closeWhenQuiet() error {
	c.closing.Store(true)
	if !c.answering.TryLock() {
		return nil // Read is about to fail, and then its caller calls Close
	}
	c.answering.Unlock()
	c.socket.end()
	return c.Conn.Close()
}
