package front

import (
	"io"
	"net"
	"os"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/recognise"
)

// Answerer answers the plain requests of one connection, one at a time.
type Answerer interface {
	// Answer fills in the reply and reports true, or leaves the request to the
	// general path. It must not wait for the network.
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
	reply    Reply
	patience time.Duration // how long to wait for the next request
	err      error
}

// answerHits returns nil once the pending bytes start with a request that only
// the general path can answer.
func (c *Conn) answerHits() error {
	limits := &c.socket.gate.limits
	for {
		if len(c.pending) == 0 {
			_ = c.SetReadDeadline(time.Now().Add(c.fast.patience))
			if err := c.fill(); err != nil {
				return err
			}
		}
		c.fast.patience = limits.Idle
		if c.answerPending(c.send) && c.burst() {
			continue
		}
		_ = c.SetReadDeadline(time.Now().Add(limits.Header))
		return c.fast.err
	}
}

// answerPending reports whether it answered everything that was pending.
func (c *Conn) answerPending(send func(*Reply) (int64, error)) bool {
	f := &c.fast
	for len(c.pending) > 0 {
		n := f.request.Parse(c.pending)
		if n == 0 || !c.answerer.Answer(&f.request, &f.reply) {
			return false
		}
		c.pending = c.pending[n:]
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
	plain := c.Conn == net.Conn(c.socket)
	if r.File != nil {
		if plain {
			return c.socket.sendFile(r)
		}
		return copyFile(c.Conn, r)
	}
	r.joinSmallBody()
	if plain {
		return c.socket.writeBoth(r.Head, r.Body)
	}
	n, err := c.Conn.Write(r.Head)
	if err != nil || len(r.Body) == 0 {
		return int64(n), err
	}
	m, err := c.Conn.Write(r.Body)
	return int64(n + m), err
}

func (r *Reply) joinSmallBody() {
	if len(r.Body) <= smallBody {
		r.Head, r.Body = append(r.Head, r.Body...), nil
	}
}

// copyFile writes a reply whose body is in a file, through memory.
func copyFile(w io.Writer, r *Reply) (int64, error) {
	n, err := w.Write(r.Head)
	if err != nil {
		return int64(n), err
	}
	m, err := io.CopyN(w, io.NewSectionReader(r.File, r.Offset, r.Length), r.Length)
	return int64(n) + m, err
}
