//go:build unix

package rawconn

import (
	"net"
	"syscall"
)

// CanPeek is true where Conn.Quiet works.
const CanPeek = true

func quiet(conn net.Conn) (ok bool) {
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
