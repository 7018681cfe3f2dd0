package overlay

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

var errFinished = errors.New("the exchange is over")

// exchange is one use of a pipe, and a link.Stream. While it lasts, the watchdog
// holds the peer to PeerTimeout.
//
// The peer may have reset a pooled pipe just as it was taken: a handler can fail
// after its last write. So the request is kept until the reply begins, and sent
// again on a new pipe if the reset's code shows that no handler saw it.
type exchange struct {
	socket  *socket
	session *session // nil on the serving side

	writing sync.Mutex // orders writes and the resend; taken before mu

	mu         sync.Mutex
	pipe       *pipe
	finished   bool
	deadline   time.Time
	unanswered bool   // the pipe came from the pool, and has been silent since
	request    []byte // what was written while unanswered
}

func (o *Overlay) newExchange(s *socket, p *pipe) *exchange {
	now := int64(s.now())
	if s.opened.Store(now); s.busy.Add(1) == 1 {
		s.busySince.Store(now)
		signal(o.alert)
	}
	return &exchange{socket: s, pipe: p}
}

// use returns the pipe, and notes what is about to be written to it.
func (e *exchange) use(writing []byte) (*pipe, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.finished {
		return nil, errFinished
	}
	if e.unanswered = e.unanswered && len(e.request)+len(writing) <= 2*link.MaxMessage; e.unanswered {
		e.request = append(e.request, writing...)
	}
	return e.pipe, nil
}

func (e *exchange) Read(b []byte) (int, error) {
	for {
		p, err := e.use(nil)
		if err != nil {
			return 0, err
		}
		n, err := p.reader.Read(b)
		if n > 0 || err == nil {
			e.mu.Lock()
			e.unanswered, e.request = false, nil
			e.mu.Unlock()
			return n, err
		}
		if !unseen(p, err) {
			return 0, describe(p, err)
		}
		e.writing.Lock()
		err = e.resend(p, err)
		e.writing.Unlock()
		if err != nil {
			return 0, err
		}
	}
}

func (e *exchange) Write(b []byte) (int, error) {
	e.writing.Lock()
	defer e.writing.Unlock()
	p, err := e.use(b)
	if err != nil {
		return 0, err
	}
	n, err := p.write(b)
	if err != nil && unseen(p, err) {
		if err = e.resend(p, err); err == nil {
			n = len(b)
		}
	}
	return n, describe(p, err)
}

// unseen reports whether the peer reset the pipe before the current exchange.
func unseen(p *pipe, err error) bool {
	reset, ok := errors.AsType[*network.StreamError](err)
	return ok && reset.Remote && reset.ErrorCode >= firstCode && reset.ErrorCode < p.code()
}

func describe(p *pipe, err error) error {
	if reset, ok := errors.AsType[*network.StreamError](err); ok && reset.ErrorCode == noServiceCode {
		return fmt.Errorf("the peer has no service %q", p.service.name)
	}
	return err
}

// resend replaces a dead pipe, or returns the error that it died of.
func (e *exchange) resend(dead *pipe, cause error) error {
	e.mu.Lock()
	replaced, possible, request := e.pipe != dead, e.unanswered && !e.finished, e.request
	e.mu.Unlock()
	if replaced {
		return nil
	}
	if !possible {
		return cause
	}
	_ = dead.reset() // libp2p keeps a stream until our side ends it too.
	p, err := e.session.openPipe(e.session.overlay.ctx, dead.service.name)
	if err != nil {
		return err
	}
	p.exchanges.Add(1)
	e.mu.Lock()
	finished := e.finished
	if !finished {
		e.pipe, e.unanswered, e.request = p, false, nil
		_ = p.stream.SetDeadline(e.deadline)
	}
	e.mu.Unlock()
	if finished {
		return errors.Join(errFinished, p.reset())
	}
	_, err = p.write(request)
	return err
}

func (e *exchange) SetDeadline(t time.Time) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.finished {
		return errFinished
	}
	e.deadline = t
	return e.pipe.stream.SetDeadline(t)
}

// finish ends the exchange. Only its first call returns true, and gets the pipe.
func (e *exchange) finish() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.finished {
		return false
	}
	e.finished = true
	e.socket.busy.Add(-1)
	if !e.deadline.IsZero() {
		_ = e.pipe.stream.SetDeadline(time.Time{})
	}
	return true
}

func (e *exchange) Release() {
	if e.session != nil && e.finish() {
		e.session.pool.put(e.pipe)
	}
}

func (e *exchange) Reset() {
	if e.finish() {
		go e.pipe.reset() //nolint:errcheck // A reset has no failure to act on.
	}
}
