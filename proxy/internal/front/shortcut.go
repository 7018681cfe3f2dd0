package front

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"time"
)

// watchDelay is how long a request may take before its client is watched for
// hanging up. Most are over by then, and never pay for the watching.
const watchDelay = 100 * time.Millisecond

// shortcut takes a recognised request that is not a hit straight to the server's
// handler. The server's own loop would add a goroutine, a context and a copy of
// the header to each, which is a fifth of what a small fetch costs.
type shortcut struct {
	ctx      context.Context
	remote   string
	text     bytes.Reader
	reader   *bufio.Reader
	response response
	watch    *time.Timer
	watched  chan struct{}
}

// handle serves the recognised request that is the first n pending bytes.
func (c *Conn) handle(n int) (err error) {
	s := &c.shortcut
	if s.reader == nil {
		s.reader, s.remote, s.watched = bufio.NewReaderSize(nil, 512), c.RemoteAddr().String(), make(chan struct{}, 1)
		s.ctx = context.WithValue(c.socket.life, http.LocalAddrContextKey, c.LocalAddr())
		s.response = response{conn: c, header: http.Header{}}
		s.watch = time.AfterFunc(time.Hour, c.watchForHangUp)
		s.watch.Stop()
	}
	s.text.Reset(c.pending[:n])
	s.reader.Reset(&s.text)
	r, err := http.ReadRequest(s.reader)
	if err != nil {
		return err
	}
	c.pending = c.pending[n:]
	*r = *r.WithContext(s.ctx)
	r.RemoteAddr = s.remote
	s.response.framing = framing{head: r.Method == http.MethodHead}

	c.answering.Lock()
	watching := len(c.pending) == 0
	if watching {
		_ = c.SetReadDeadline(time.Time{})
		s.watch.Reset(watchDelay)
	}
	defer func() {
		if watching && !s.watch.Stop() {
			_ = c.SetReadDeadline(time.Unix(1, 0))
			<-s.watched
		}
		clear(s.response.header)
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

// watchForHangUp has the connection's buffer to itself until handle stops it.
func (c *Conn) watchForHangUp() {
	if err := c.fill(); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		c.socket.end()
	}
	c.shortcut.watched <- struct{}{}
}
