//go:build !386

package front

import (
	"errors"
	"io"
	"net"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// burstTime bounds how long a burst may overlook a client's half-close.
	burstTime = time.Second
	// rawLimit is the largest body written without telling the scheduler.
	rawLimit = 256 << 10
	// unsentLimit is how much may wait in a socket, besides what is in flight.
	unsentLimit = 64 << 10
)

// burst answers hits with two system calls each, and reports false when it has
// left a request pending or the connection has failed.
//
// An ordinary Read would first try the socket and find it empty. A read that
// did not fill the buffer has emptied it, though, so the poller is bound to
// report whatever comes next. The one thing missed is an end of stream that
// came along with the last request; the ordinary Read after the burst finds it.
func (c *Conn) burst() bool {
	raw := c.socket.raw()
	if raw == nil || !c.plain() {
		return true
	}
	var fd uintptr
	send := func(r *Reply) (int64, error) { return c.sendRaw(fd, r) }
	answered := true
	_ = c.SetReadDeadline(time.Now().Add(burstTime))
	// Errors, the deadline's included, are left to that Read as well.
	_ = raw.Read(func(socket uintptr) (done bool) {
		for fd = socket; ; {
			n, _, errno := syscall.RawSyscall6(syscall.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&c.buffer)), bufferSize, 0, 0, 0)
			if errno != 0 || n == 0 {
				return errno != syscall.EAGAIN
			}
			c.pending = c.buffer[:n]
			if answered = c.answerHits(send); !answered || n < bufferSize {
				return !answered
			}
		}
	})
	return answered
}

// sendRaw writes what the socket takes at once, which is usually everything,
// and leaves the rest to a write that can wait.
func (c *Conn) sendRaw(fd uintptr, r *Reply) (int64, error) {
	if r.File != nil || len(r.Body) > rawLimit {
		return c.send(r)
	}
	r.joinSmallBody()
	var sent uintptr
	var errno syscall.Errno
	if len(r.Body) == 0 {
		sent, _, errno = syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&r.Head[0])), uintptr(len(r.Head)), syscall.MSG_NOSIGNAL, 0, 0)
	} else {
		parts := [2]syscall.Iovec{{Base: &r.Head[0]}, {Base: &r.Body[0]}}
		parts[0].SetLen(len(r.Head))
		parts[1].SetLen(len(r.Body))
		message := syscall.Msghdr{Iov: &parts[0], Iovlen: 2}
		sent, _, errno = syscall.RawSyscall(syscall.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&message)), syscall.MSG_NOSIGNAL)
	}
	n := int(sent)
	if errno != 0 {
		n = 0
	}
	if n == len(r.Head)+len(r.Body) {
		return int64(n), nil
	}
	inHead := min(n, len(r.Head))
	more, err := c.write(r.Head[inHead:], r.Body[n-inHead:], nil)
	return int64(n) + more, err
}

// sendFile writes a reply whose body is in a file, without copying the body. It
// leaves the file's position alone, since others may be reading the same file.
func (c *Conn) sendFile(r *Reply) (int64, error) {
	raw := c.socket.raw()
	if raw == nil || r.Length == 0 {
		return c.copyFile(r)
	}
	head, offset, end, file := r.Head, r.Offset, r.Offset+r.Length, int(r.File.Fd())
	return c.socket.patiently(func() (written int64, err error) {
		waitErr := raw.Write(func(fd uintptr) (done bool) {
			for offset < end {
				var n int
				if len(head) > 0 {
					n, err = syscall.SendmsgN(int(fd), head, nil, nil, syscall.MSG_MORE|syscall.MSG_NOSIGNAL)
					head = head[max(n, 0):]
				} else if n, err = syscall.Sendfile(int(fd), file, &offset, int(min(end-offset, 1<<30))); n == 0 && err == nil {
					err = io.ErrUnexpectedEOF
				}
				if err == nil {
					written += int64(n)
				} else if !errors.Is(err, syscall.EINTR) {
					return !errors.Is(err, syscall.EAGAIN)
				}
			}
			return true
		})
		if waitErr != nil {
			err = waitErr
		}
		return written, err
	})
}

// limitUnsent keeps the kernel from queueing megabytes ahead of what the network
// has taken. That spares memory for each slow client, and makes large bodies
// flow faster and more evenly, since their bytes are still in the CPU's cache.
func (s *Socket) limitUnsent() {
	if raw := s.raw(); raw != nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsentLimit)
		})
	}
}

// raw returns nil unless the connection is a TCP socket.
func (s *Socket) raw() syscall.RawConn {
	tcp, ok := s.Conn.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, _ := tcp.SyscallConn()
	return raw
}
