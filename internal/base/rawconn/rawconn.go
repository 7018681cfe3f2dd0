// Package rawconn reads and writes TCP sockets without telling Go's scheduler.
//
// A socket never blocks, yet the runtime prepares for it to. The first ordinary
// system call after a pause wakes the monitor thread, which then looks in every
// 20 µs, and hands the processor to another thread if it finds a call under way.
// A node that waits on its peers pauses all the time, and would be interrupted
// thousands of times a second. Waiting is still done by the runtime's poller, so
// deadlines and Close work as usual.
package rawconn

import (
	"io"
	"net"
	"os"
)

// Conn is a connection that is read and written in the cheapest way that it and
// the system allow.
type Conn struct {
	net.Conn
	// Direct is nil if the ordinary calls are all there is.
	Direct Direct
}

// Direct is what a TCP socket can do on Linux.
type Direct interface {
	// Burst hands over each message that arrives, until handle returns false, the
	// stream ends or a second has passed. A message costs one system call, where
	// Read makes a second to find the socket empty. Burst clears the read deadline,
	// and closing the connection waits for handle.
	Burst(buffer []byte, handle func(message []byte) bool) error
	// Ended reports whether a read would meet the end of the stream, or a failure. It
	// takes no byte, and may be called during a Burst.
	Ended() bool
	// TryWrite writes what the socket takes at once of head, which must not be
	// empty, and then body. A failure shows again at the Write of the rest. If
	// more is set, the kernel waits for the next write or CloseWrite to fill a packet.
	TryWrite(head, body []byte, more bool) int
	// SendFile writes part of a file without copying it. It leaves the file's
	// position alone, since others may be reading the same file.
	SendFile(f *os.File, offset, length int64) (int64, error)
	// LimitUnsent bounds what may wait in the socket, besides what is in flight.
	LimitUnsent(bytes int)

	quiet() bool
	ask(request []byte) (sent int, quiet bool)
	read(p []byte) (int, error)
	write(p []byte, more bool) (int, error)
}

// New wraps any connection.
func New(c net.Conn) *Conn { return &Conn{Conn: c, Direct: newDirect(c)} }

// ordinary reports whether p takes package net's calls, from which the race
// detector learns what a socket orders.
func (c *Conn) ordinary(p []byte) bool { return raceDetector || c.Direct == nil || len(p) == 0 }

func (c *Conn) Read(p []byte) (int, error) {
	if c.ordinary(p) {
		return c.Conn.Read(p)
	}
	return c.Direct.read(p)
}

func (c *Conn) Write(p []byte) (int, error) { return c.WritePart(p, false) }

// WritePart is Write. If more is set, another write follows at once, and the
// kernel may wait for it to fill a packet.
func (c *Conn) WritePart(p []byte, more bool) (int, error) {
	if c.ordinary(p) {
		return c.Conn.Write(p)
	}
	return c.Direct.write(p, more)
}

// Quiet reports whether the connection is open and has nothing to read. It works where
// CanPeek is true, and may take a byte from a connection that is not quiet.
func (c *Conn) Quiet() bool {
	if c.Direct != nil {
		return c.Direct.quiet()
	}
	return quiet(c.Conn)
}

// Ask is Quiet, and then for a quiet connection may write some of a request. If it has
// written all, it waits for a reply or the read deadline. Knowing that nothing was there
// before, it spares the Read that follows a system call.
func (c *Conn) Ask(request []byte) (sent int, quiet bool) {
	if c.ordinary(request) {
		return 0, c.Quiet()
	}
	return c.Direct.ask(request)
}

// CloseWrite tells the other end that nothing more will be sent. A stream that
// can't be closed by half is closed whole.
func CloseWrite(c io.Closer) error {
	if half, ok := c.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return c.Close()
}

// ResetOnClose makes closing a socket reach the other end as an error, so that it
// is not taken for an end.
func ResetOnClose(c io.Closer) {
	if tcp, ok := c.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
}
