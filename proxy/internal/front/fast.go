package front

import (
	"io"
	"net/http"
	"os"
	"time"

	"github.com/cobweb-proxy/cobweb/proxy/internal/recognise"
)

// Answerer answers the plain requests of one connection, one at a time.
type Answerer interface {
	// Handler takes the requests that Answer leaves. It must not call Begin, or keep
	// the Request itself after it returns.
	http.Handler
	// Answer fills in the reply to a hit and reports true. It must not wait for
	// the network.
	Answer(*recognise.Request, *Reply) bool
	// Sent follows every Answer that reported true, with the bytes of body written.
	Sent(r *recognise.Request, body int64, err error)
}

// Reply is a whole response, ready for the wire.
type Reply struct {
	// Head is the status line and header. It arrives empty, to be appended to.
	Head []byte
	// Body follows the head, unless there is a File.
	Body []byte
	// File holds Length bytes of body at Offset.
	File           *os.File
	Offset, Length int64
}

// fastPath is a connection's scratch space, reused for every hit.
type fastPath struct {
	request     recognise.Request
	length      int // of request, or zero if the pending bytes were not recognised
	reply       Reply
	readTimeout time.Duration // how long to wait for the next request
	err         error
	buffer      [bufferSize]byte
}

// Serve answers the recognised requests with which a connection begins. At the first
// other one it passes the connection to net/http, which most never need.
func (c *Conn) Serve(server *Queue) {
	if c.answerRecognised() == nil {
		server.Put(c)
		return
	}
	_ = c.Close()
	c.fast.reply = Reply{Head: c.fast.reply.Head[:0]}
	c.socket.gate.scratch.Put(c.fast) // Nobody else has read from the connection.
}

// answerRecognised returns nil once the pending bytes start with a request that
// only net/http can read.
func (c *Conn) answerRecognised() error {
	f, limits := c.fast, &c.socket.gate.limits
	for f.err == nil {
		if len(c.pending) == 0 {
			_ = c.SetReadDeadline(time.Now().Add(f.readTimeout))
			if err := c.fill(); err != nil {
				return err
			}
		}
		f.readTimeout = limits.Idle
		if answered := c.answerPending() && c.burst(); !answered && f.err == nil {
			_ = c.SetReadDeadline(time.Now().Add(limits.Header))
			return nil
		}
	}
	return f.err
}

// burst reads each request with one system call, and reports false when it has
// left one pending. Errors are left to the Read that follows.
func (c *Conn) burst() (answered bool) {
	if !c.plain() || c.socket.io.Direct == nil {
		return true
	}
	answered, c.bursting = true, true
	_ = c.socket.io.Direct.Burst(c.fast.buffer[:], func(message []byte) bool {
		c.pending = message
		answered = c.answerPending()
		return answered
	})
	c.bursting = false
	return answered
}

// answerPending reports whether everything that was pending was recognised, and answered.
func (c *Conn) answerPending() bool {
	for f := c.fast; !c.answerHits(); {
		if f.err != nil || f.length == 0 || f.request.Close {
			return false
		}
		if f.err = c.handle(f.length); f.err != nil {
			return false
		}
	}
	return true
}

// answerHits reports whether everything that was pending was a hit, and was sent.
func (c *Conn) answerHits() bool {
	f := c.fast
	for len(c.pending) > 0 {
		if f.length = f.request.Parse(c.pending); f.length == 0 || !c.answerer.Answer(&f.request, &f.reply) {
			return false
		}
		c.pending = c.pending[f.length:]
		head := int64(len(f.reply.Head))
		c.answering.Lock()
		// Closing with bytes unread is a reset, which would discard a reply that waits for it.
		written, err := c.send(&f.reply, f.request.Close && len(c.pending) == 0 && f.length < bufferSize)
		c.answering.Unlock()
		c.answerer.Sent(&f.request, max(written-head, 0), err)
		f.reply = Reply{Head: f.reply.Head[:0]}
		if err != nil || f.request.Close || c.closing.Load() {
			c.pending, f.err = nil, io.EOF // net/http closes without a word
			return false
		}
	}
	return true
}
