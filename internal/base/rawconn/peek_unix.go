//go:build unix

package rawconn

import (
	"net"
	"syscall"
)

// CanPeek is true where Quiet works.
const CanPeek = true

// Quiet reports whether a connection is open and has nothing to read.
func Quiet(conn net.Conn) (ok bool) {
	socket, isSocket := conn.(syscall.Conn)
	if !isSocket {
		return false
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return false
	}
	// Reading takes the byte, but then the connection is of no more use anyway.
	_ = raw.Control(func(fd uintptr) {
		var b [1]byte
		_, err := syscall.Read(int(fd), b[:])
		ok = err == syscall.EAGAIN
	})
	return ok
}
