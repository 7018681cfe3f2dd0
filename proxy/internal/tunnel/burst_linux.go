//go:build !386

package tunnel

import (
	"io"
	"net"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// burstTime bounds how long a burst may overlook a reset that came along with
// the last message. The ordinary Read that follows the burst finds it.
const burstTime = time.Second

// burster passes small messages from one socket to another with two system
// calls each. An ordinary Read makes a third, to find the socket empty before it
// waits. Here the kernel says with each message whether more is waiting, an end
// of stream included (TCP_INQ).
type burster struct {
	source   *net.TCPConn
	from, to syscall.RawConn

	message syscall.Msghdr
	part    syscall.Iovec
	control struct {
		syscall.Cmsghdr
		waiting int32
	}
	unsent []byte
}

// newBurster returns nil unless both streams are sockets that allow bursts.
func newBurster(dst io.Writer, src io.Reader) *burster {
	to, toTCP := dst.(*net.TCPConn)
	from, fromTCP := src.(*net.TCPConn)
	if !toTCP || !fromTCP {
		return nil
	}
	b := &burster{source: from}
	b.from, _ = from.SyscallConn() // Only a nil connection has none.
	b.to, _ = to.SyscallConn()
	var refused error
	if b.from.Control(func(fd uintptr) { refused = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_INQ, 1) }) != nil || refused != nil {
		return nil
	}
	return b
}

// run forwards messages for burstTime, and counts them in f. It stops early at a
// message that fills the buffer or that the destination doesn't take at once, and
// returns what is left to send of it. It never waits for the destination: closing
// the source waits for run.
func (b *burster) run(f *flow, buffer []byte) (unsent []byte, err error) {
	_ = b.source.SetReadDeadline(time.Now().Add(burstTime))
	send := b.send
	// The deadline is no failure, and a close shows again at the next Read.
	_ = b.from.Read(func(fd uintptr) (done bool) {
		for more := true; more; {
			var n int
			var errno syscall.Errno
			switch n, more, errno = b.receive(fd, buffer); {
			case errno == syscall.EAGAIN:
				return false
			case errno != 0:
				err = os.NewSyscallError("recvmsg", errno) // A socket reports a reset only once.
				return true
			case n == 0:
				err = io.EOF
				return true
			}
			if b.unsent = buffer[:n]; n < len(buffer) {
				_ = b.to.Write(send)
				f.bytes.Add(int64(n - len(b.unsent)))
			}
			if unsent = b.unsent; len(unsent) > 0 {
				return true
			}
		}
		return false
	})
	_ = b.source.SetReadDeadline(time.Time{})
	return unsent, err
}

// receive reads without waiting, and reports whether the socket may hold more.
func (b *burster) receive(fd uintptr, buffer []byte) (n int, more bool, errno syscall.Errno) {
	b.part.Base = &buffer[0]
	b.part.SetLen(len(buffer))
	b.message.Iov, b.message.Iovlen, b.message.Control = &b.part, 1, (*byte)(unsafe.Pointer(&b.control))
	b.message.SetControllen(int(unsafe.Sizeof(b.control)))
	b.control.Type = 0
	got, _, errno := syscall.RawSyscall(syscall.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&b.message)), 0)
	return int(got), b.control.Type != unix.TCP_CM_INQ || b.control.waiting != 0, errno
}

// send writes what the socket takes at once. A failure shows again at the Write
// of the rest.
func (b *burster) send(fd uintptr) (done bool) {
	n, _, errno := syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&b.unsent[0])), uintptr(len(b.unsent)), syscall.MSG_NOSIGNAL, 0, 0)
	if errno == 0 {
		b.unsent = b.unsent[n:]
	}
	return true
}
