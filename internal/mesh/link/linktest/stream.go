package linktest

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// window is how far a writer may run ahead of its reader, as on a real stream.
const window = 256 << 10

var errReset = errors.New("stream reset")

// exchange is a pair of stream ends.
type exchange struct {
	opener, handler end

	mu       sync.Mutex
	changed  sync.Cond
	err      error
	released bool
}

type end struct {
	*exchange
	other    *end
	unread   bytes.Buffer
	deadline time.Time
}

func newExchange() *exchange {
	e := &exchange{}
	e.changed.L = &e.mu
	e.opener = end{exchange: e, other: &e.handler}
	e.handler = end{exchange: e, other: &e.opener}
	return e
}

// serve calls the handler whenever bytes wait for it, as the overlay does.
func (e *exchange) serve(ctx context.Context, from string, h link.Handler) {
	for {
		if _, err := e.handler.Read(nil); err != nil {
			return
		}
		if err := h(ctx, from, &e.handler); err != nil {
			e.fail(errReset)
		}
		_ = e.handler.SetDeadline(time.Time{})
	}
}

func (e *exchange) update(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	f()
	e.changed.Broadcast()
}

func (e *exchange) fail(err error) { e.update(func() { e.err = err }) }

// await blocks, with the lock held, until the end is ready or has failed.
func (s *end) await(ready func() bool) error {
	for {
		switch {
		case s.err != nil:
			return s.err
		case ready():
			return nil
		case s.released:
			return io.EOF
		case s.deadline.IsZero():
			s.changed.Wait()
		case time.Until(s.deadline) <= 0:
			return os.ErrDeadlineExceeded
		default:
			timer := time.AfterFunc(time.Until(s.deadline), func() { s.update(func() {}) })
			s.changed.Wait()
			timer.Stop()
		}
	}
}

func (s *end) Read(p []byte) (n int, err error) {
	s.update(func() {
		if err = s.await(func() bool { return s.unread.Len() > 0 }); err == nil {
			n, err = s.unread.Read(p)
		}
	})
	return n, err
}

func (s *end) Write(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		s.update(func() {
			queue := &s.other.unread
			if err = s.await(func() bool { return queue.Len() < window }); err == nil {
				written, _ := queue.Write(p[n:min(len(p), n+window-queue.Len())])
				n += written
			}
		})
	}
	return n, err
}

func (s *end) SetDeadline(t time.Time) error {
	s.update(func() { s.deadline = t })
	return nil
}

func (s *end) Release() { s.update(func() { s.released = true }) }

func (s *end) Reset() {
	s.update(func() {
		if !s.released || s == &s.handler {
			s.err = errReset
		}
	})
}
