package rawconn

import (
	"errors"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// ListenConfig is the zero net.ListenConfig, but for the cost of accepting. Connections
// inherit their keep-alive from the listener, in place of four system calls each, and
// don't pass through Multipath TCP.
func ListenConfig() *net.ListenConfig {
	config := &net.ListenConfig{KeepAlive: -1, Control: func(_, _ string, raw syscall.RawConn) error {
		var err error
		failure := raw.Control(func(fd uintptr) {
			const seconds, probes = 15, 9 // Package net's.
			err = errors.Join(
				unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, seconds),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, seconds),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPCNT, probes))
		})
		return errors.Join(failure, err)
	}}
	config.SetMultipathTCP(false)
	return config
}
