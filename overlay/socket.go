package overlay

import (
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	buffers "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/network"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
	"github.com/cobweb-proxy/cobweb/overlay/internal/window"
)

// socket is the TCP connection under a libp2p connection. It lies below the
// encryption, so that any byte from the peer counts as a sign of life, even in
// the middle of a record on a slow link. Its times are durations since born.
type socket struct {
	manet.Conn
	io    *rawconn.Conn
	born  time.Time
	key   []byte // the pre-shared key that the connection was made with
	since []byte // this node's newest key at that time
	// proofs are the peer's latest, or nil if it has no secret file.
	proofs atomic.Pointer[[][]byte]
	unread []byte // what handshake.Recognise read ahead

	// owed is the least that is yet to be written of the muxer's frame, and held is
	// what has been. TLS makes one write at a time.
	owed atomic.Int64
	held []byte
	trip window.BaseTrip

	// zone counts the bytes to and from another zone. It is nil within this node's.
	zone atomic.Pointer[meter]

	heard, wrote atomic.Int64
	// busy counts the exchanges in progress, in both directions, and busySince
	// is when it last rose from zero. opened is when it last rose at all.
	busy, busySince, opened atomic.Int64

	line   atomic.Pointer[delayLine]
	closed chan struct{}
	once   sync.Once
}

type socketKey struct{}

func newSocket(raw net.Conn, born time.Time) (*socket, error) {
	c, err := manet.WrapNetConn(raw)
	return &socket{Conn: c, io: rawconn.New(raw), born: born, closed: make(chan struct{})}, err
}

func socketOf(c network.Conn) *socket { return c.Stat().Extra[socketKey{}].(*socket) }

// Stat is how libp2p carries the socket up to socketOf.
func (s *socket) Stat() network.ConnStats {
	return network.ConnStats{Stats: network.Stats{Extra: map[any]any{socketKey{}: s}}}
}

func (s *socket) now() time.Duration { return time.Since(s.born) }

func (s *socket) Read(p []byte) (int, error) {
	if len(s.unread) > 0 {
		n := copy(p, s.unread)
		s.unread = s.unread[n:]
		return n, nil
	}
	n, err := s.io.Read(p)
	if n > 0 {
		s.heard.Store(int64(s.now()))
		if zone := s.zone.Load(); zone != nil {
			zone.received.Add(int64(n))
		}
	}
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	s.wrote.Store(int64(s.now()))
	if zone := s.zone.Load(); zone != nil {
		zone.sent.Add(int64(len(p)))
	}
	line := s.line.Load()
	if line == nil || s.held != nil { // A delay that begins amid a frame applies from the next.
		return s.writeRecord(p)
	}
	if s.isClosed() {
		return 0, net.ErrClosed
	}
	line.add(p)
	return len(p), nil
}

// writeRecord holds a frame's records back until the last, and writes them at once.
func (s *socket) writeRecord(p []byte) (int, error) {
	owed := int(s.owed.Add(-int64(len(p))))
	if s.held == nil && owed <= 0 {
		return s.io.Write(p)
	}
	if s.held == nil {
		s.held = buffers.Get(len(p) + owed)[:0]
	}
	if s.held = append(s.held, p...); owed > 0 {
		return len(p), nil
	}
	_, err := s.io.Write(s.held)
	buffers.Put(s.held)
	if s.held = nil; err != nil {
		return 0, err
	}
	return len(p), nil
}

// Close never blocks, and soon fails every stream of the connection.
func (s *socket) Close() error {
	s.once.Do(func() { close(s.closed) })
	return s.Conn.Close()
}

func (s *socket) isClosed() bool {
	select {
	case <-s.closed:
		return true
	default:
		return false
	}
}

// delayLine holds each write back for a while without holding up the writer. The
// windows of the streams bound what is in it.
type delayLine struct {
	delay atomic.Int64
	added chan struct{}
	mu    sync.Mutex
	queue []delayedWrite
}

type delayedWrite struct {
	due  time.Time
	data []byte
}

// setDelay is called by the handshake, and after that by the session's reader.
func (s *socket) setDelay(d time.Duration, spawn func(func())) {
	if line := s.line.Load(); line != nil {
		line.delay.Store(int64(d))
	} else if d > 0 {
		line = &delayLine{added: make(chan struct{}, 1)}
		line.delay.Store(int64(d))
		s.line.Store(line)
		spawn(func() { line.deliver(s) })
	}
}

func (l *delayLine) add(p []byte) {
	l.mu.Lock()
	l.queue = append(l.queue, delayedWrite{time.Now().Add(time.Duration(l.delay.Load())), slices.Clone(p)})
	l.mu.Unlock()
	signal(l.added)
}

func (l *delayLine) deliver(s *socket) {
	defer s.Close()
	for {
		select {
		case <-l.added:
		case <-s.closed:
			return
		}
		l.mu.Lock()
		batch := l.queue
		l.queue = nil
		l.mu.Unlock()
		for _, p := range batch {
			if wait := time.Until(p.due); wait > 0 {
				select {
				case <-time.After(wait):
				case <-s.closed:
					return
				}
			}
			if _, err := s.Conn.Write(p.data); err != nil {
				return
			}
		}
	}
}
