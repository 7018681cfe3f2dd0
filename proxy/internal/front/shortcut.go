package front

import (
	"context"
	"io"
	"net/http"
)

// shortcut takes a recognised request that is not a hit straight to the server's
// handler. The server's own loop would add a goroutine, a context and a copy of
// the header to each, which is a fifth of what a small fetch costs.
type shortcut struct {
	ctx      context.Context
	remote   string
	request  http.Request
	response response
	watch    hangUpWatch
}

// handle serves the recognised request that is the first n pending bytes.
func (c *Conn) handle(n int) (err error) {
	s := &c.shortcut
	if s.ctx == nil {
		s.remote, s.ctx = c.RemoteAddr().String(), context.WithValue(c.socket.life, http.LocalAddrContextKey, c.LocalAddr())
		s.response = response{conn: c, header: http.Header{}}
	}
	r := &s.request
	if *r, err = c.fast.request.HTTP(c.pending[:n]); err != nil {
		return err
	}
	c.pending = c.pending[n:]
	*r = *r.WithContext(s.ctx)
	r.RemoteAddr = s.remote
	s.response.framing = framing{head: r.Method == http.MethodHead}

	c.answering.Lock()
	if len(c.pending) == 0 {
		s.watch.start(c)
	}
	defer func() {
		s.watch.stop()
		clear(s.response.header)
		*r = http.Request{}
		c.answering.Unlock()
		if failure := recover(); failure == http.ErrAbortHandler || c.closing.Load() { //nolint:errorlint // As net/http compares it.
			err = io.EOF
		} else if failure != nil {
			panic(failure)
		}
	}()
	c.answerer.ServeHTTP(&s.response, r)
	return s.response.finish()
}
