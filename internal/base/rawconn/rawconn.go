// Package rawconn reads and writes TCP sockets without telling Go's scheduler.
//
// A socket never blocks, yet the runtime prepares for it to. The first ordinary
// system call after a pause wakes the monitor thread, which then looks in every
// 20 µs, and hands the processor to another thread if it finds a call under way.
// A node that waits on its peers pauses all the time, and would be interrupted
// thousands of times a second. Waiting is still done by the runtime's poller, so
// deadlines and Close work as usual.
package rawconn

import "net"

// Conn is a connection that is read and written in the cheapest way that it and
// the system allow.
type Conn struct {
	net.Conn
	direct *direct // nil if the ordinary calls are all there is
}

// New wraps any connection.
func New(c net.Conn) *Conn {
	if raceDetector {
		return &Conn{Conn: c} // It learns from the ordinary calls what a socket orders.
	}
	return &Conn{Conn: c, direct: newDirect(c)}
}

func (c *Conn) Read(p []byte) (int, error) {
	if c.direct == nil || len(p) == 0 {
		return c.Conn.Read(p)
	}
	return c.direct.read(p)
}

func (c *Conn) Write(p []byte) (int, error) { return c.WritePart(p, false) }

// WritePart is Write. If more is set, another write follows at once, and the
// kernel may wait for it to fill a packet.
func (c *Conn) WritePart(p []byte, more bool) (int, error) {
	if c.direct == nil || len(p) == 0 {
		return c.Conn.Write(p)
	}
	return c.direct.write(p, more)
}
