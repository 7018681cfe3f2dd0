package proxy

import (
	"errors"
	"io"
	"net/http"
	"sync"
	"time"
)

// upload is a request's body. It may take any time, but may not stall. The
// origin client reads it from a goroutine of its own, maybe past the reply's end.
type upload struct {
	body    io.Reader
	control *http.ResponseController
	stall   time.Duration

	mu   sync.Mutex
	err  error // what ended the body
	over bool  // the handler has returned, and control must not be used
}

func (x *exchange) watchUpload() {
	if x.request.ContentLength == 0 {
		x.request.Body = http.NoBody
		return
	}
	x.upload = &upload{body: x.request.Body, control: http.NewResponseController(x.ResponseWriter), stall: x.proxy.limits.Stall}
	x.request.Body = x.upload
}

func (x *exchange) endUpload() {
	u := x.upload
	if u == nil {
		return
	}
	u.mu.Lock()
	u.over = true
	u.mu.Unlock()
	if !u.complete() && x.session.conn != nil && !x.hijacked {
		// net/http waits for the rest of a short body before it closes.
		socket := x.session.socket
		time.AfterFunc(x.proxy.limits.Header, func() { _ = socket.Close() })
	}
}

func (u *upload) Read(p []byte) (int, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.err != nil {
		return 0, u.err
	}
	if u.over {
		return 0, http.ErrBodyReadAfterClose
	}
	_ = u.control.SetReadDeadline(time.Now().Add(u.stall))
	u.mu.Unlock()
	n, err := u.body.Read(p)
	u.mu.Lock()
	if u.err = err; !u.over && (err == nil || err == io.EOF) {
		_ = u.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

// Close leaves the body to net/http, whose Close may wait for the client.
func (u *upload) Close() error { return nil }

// outcome is nil while the body is unfinished, and io.EOF once it is whole.
func (u *upload) outcome() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.err
}

func (u *upload) complete() bool { return errors.Is(u.outcome(), io.EOF) }
