package front

import (
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/cobweb-proxy/cobweb/proxy/internal/recognise"
)

// Answerer answers the plain requests of one connection, one at a time.
type Answerer interface {
	// Handler takes the requests that Answer leaves. It must not call Begin.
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

// smallBody is the largest body worth copying behind its head, to be written
// with it as one buffer.
const smallBody = 4096

// fastPath is a connection's scratch space, reused for every hit.
type fastPath struct {
	request  recognise.Request
	length   int // of request, or zero if the pending bytes were not recognised
	reply    Reply
	patience time.Duration // how long to wait for the next request
	err      error
}

// answerRecognised returns nil once the pending bytes start with a request that
// only net/http can read.
func (c *Conn) answerRecognised() error {
	f, limits := &c.fast, &c.socket.gate.limits
	for f.err == nil {
		if len(c.pending) == 0 {
			_ = c.SetReadDeadline(time.Now().Add(f.patience))
			if err := c.fill(); err != nil {
				return err
			}
		}
		f.patience = limits.Idle
		if c.answerHits(c.send) && c.burst() || f.err != nil {
			continue
		}
		if f.length == 0 {
			_ = c.SetReadDeadline(time.Now().Add(limits.Header))
			return nil
		}
		f.err = c.handle(f.length)
	}
	return f.err
}

// answerHits reports whether everything that was pending was a hit, and was sent.
func (c *Conn) answerHits(send func(*Reply) (int64, error)) bool {
	f := &c.fast
	for len(c.pending) > 0 {
		if f.length = f.request.Parse(c.pending); f.length == 0 || !c.answerer.Answer(&f.request, &f.reply) {
			return false
		}
		c.pending = c.pending[f.length:]
		head := int64(len(f.reply.Head))
		c.answering.Lock()
		written, err := send(&f.reply)
		c.answering.Unlock()
		c.answerer.Sent(&f.request, max(written-head, 0), err)
		f.reply = Reply{Head: f.reply.Head[:0]}
		if err != nil || c.closing.Load() {
			c.pending, f.err = nil, io.EOF // net/http closes without a word
			return false
		}
	}
	return true
}

// send writes a reply on any kind of stream.
func (c *Conn) send(r *Reply) (int64, error) {
	switch {
	case r.File == nil:
		r.joinSmallBody()
		return c.write(r.Head, r.Body, nil)
	case c.plain():
		return c.sendFile(r)
	}
	return c.copyFile(r)
}

// write writes its arguments in turn, with one system call if it can.
func (c *Conn) write(head, body, tail []byte) (int64, error) {
	if len(body) == 0 {
		n, err := c.Write(head)
		return int64(n), err
	}
	if len(head)+len(tail) == 0 {
		n, err := c.Write(body)
		return int64(n), err
	}
	parts := net.Buffers{head, body, tail}
	if c.plain() {
		return c.socket.patiently(func() (int64, error) { return parts.WriteTo(c.socket.Conn) })
	}
	return parts.WriteTo(c.Conn)
}

// plain reports whether there is no TLS between the connection and its socket.
func (c *Conn) plain() bool { return c.Conn == net.Conn(c.socket) }

func (r *Reply) joinSmallBody() {
	if len(r.Body) <= smallBody {
		r.Head, r.Body = append(r.Head, r.Body...), nil
	}
}

// copyFile writes a reply whose body is in a file, through memory.
func (c *Conn) copyFile(r *Reply) (total int64, err error) {
	buffers := &c.socket.gate.buffers
	buffer := buffers.Get().(*fileBuffer)
	defer buffers.Put(buffer)
	for head, done := r.Head, int64(0); err == nil && (head != nil || done < r.Length); head = nil {
		part := buffer[:min(int64(len(buffer)), r.Length-done)]
		if _, err = r.File.ReadAt(part, r.Offset+done); err == nil {
			var n int64
			n, err = c.write(head, part, nil)
			total, done = total+n, done+int64(len(part))
		}
	}
	return total, err
}

type fileBuffer [128 << 10]byte
