package front

import "net"

const (
	// smallBody is the largest body worth copying behind its head, to be written
	// with it as one buffer.
	smallBody = 4096
	// largeBody is the largest body written without telling the scheduler.
	largeBody = 256 << 10
)

// send writes a reply on any kind of stream. last says that a Close follows at once, whose
// end of stream can then go in the reply's own packet.
func (c *Conn) send(r *Reply, last bool) (int64, error) {
	switch {
	// A client on this machine reads a large file faster if we have just copied it, and so
	// brought it into the processor's cache.
	case r.File != nil && c.plain() && (r.Length <= largeBody || !c.socket.Client.IsLoopback()):
		return c.sendFile(r)
	case r.File != nil:
		return c.copyFile(r)
	}
	r.joinSmallBody()
	return c.sendBytes(r.Head, r.Body, last)
}

// sendBytes first offers the socket everything at once, which it usually takes. The rest
// is left to a write that can wait.
func (c *Conn) sendBytes(head, body []byte, last bool) (int64, error) {
	var n int
	if direct := c.socket.io.Direct; direct != nil && c.plain() && len(head) > 0 && len(body) <= largeBody {
		if !last {
			c.socket.limitUnsent()
		}
		if n = direct.TryWrite(head, body, last); n == len(head)+len(body) {
			return int64(n), nil
		}
	}
	inHead := min(n, len(head))
	more, err := c.write(head[inHead:], body[n-inHead:], nil)
	return int64(n) + more, err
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
		return c.socket.whileProgressing(func() (int64, error) { return parts.WriteTo(c.socket.Conn) })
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

// sendFile writes a reply whose body is in a file, without copying it if it can.
func (c *Conn) sendFile(r *Reply) (int64, error) {
	raw := c.socket.io
	if raw.Direct == nil || r.Length == 0 {
		return c.copyFile(r)
	}
	head, done := r.Head, int64(0)
	return c.socket.whileProgressing(func() (_ int64, err error) {
		var inHead int
		if len(head) > 0 {
			inHead, err = raw.WritePart(head, true)
			if head = head[inHead:]; err != nil {
				return int64(inHead), err
			}
		}
		n, err := raw.Direct.SendFile(r.File, r.Offset+done, r.Length-done)
		done += n
		return int64(inHead) + n, err
	})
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
