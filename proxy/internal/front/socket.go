package front

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
)

// Socket is an admitted connection. Its writes may take any time, but fail once
// the client has taken nothing for the stall limit.
type Socket struct {
	net.Conn
	// Client is the client's address; it is zero if the connection is not TCP.
	Client netip.Addr

	io      *rawconn.Conn
	gate    *Gate
	stalled atomic.Bool
	limited atomic.Bool
	life    context.Context
	end     context.CancelFunc
}

// Life returns a context that ends when the connection is closed, or its client has hung up.
func (s *Socket) Life() context.Context { return s.life }

func (s *Socket) Read(p []byte) (int, error) { return s.io.Read(p) }

// Write writes all of p.
func (s *Socket) Write(p []byte) (int, error) {
	n, err := s.whileProgressing(func() (int64, error) {
		n, err := s.io.Write(p)
		p = p[n:]
		return int64(n), err
	})
	return int(n), err
}

// limitUnsent sets unsentLimit, which a connection that ends with one small reply can do without.
func (s *Socket) limitUnsent() {
	if !s.limited.Load() && s.io.Direct != nil {
		s.limited.Store(true)
		s.io.Direct.LimitUnsent(unsentLimit)
	}
}

// whileProgressing repeats a resumable write for as long as it makes progress.
func (s *Socket) whileProgressing(write func() (int64, error)) (total int64, err error) {
	s.limitUnsent()
	for !s.stalled.Load() {
		if err := s.SetWriteDeadline(time.Now().Add(s.gate.limits.Stall)); err != nil {
			return total, err
		}
		n, err := write()
		total += n
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return total, err
		}
		if n == 0 {
			s.stalled.Store(true)
			rawconn.ResetOnClose(s.Conn)
		}
	}
	return total, os.ErrDeadlineExceeded
}

// CloseWrite tells the client that nothing more will be sent.
func (s *Socket) CloseWrite() error { return rawconn.CloseWrite(s.Conn) }

// Close closes the connection and gives up its place. It may be repeated.
func (s *Socket) Close() error {
	defer s.gate.release(s)
	s.end()
	return s.Conn.Close()
}

// Reset closes the connection so that the client sees an error and not an end,
// which matters when only the end would have told it that a body was complete.
func (s *Socket) Reset() {
	rawconn.ResetOnClose(s.Conn)
	_ = s.Close()
}
