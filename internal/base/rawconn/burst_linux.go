//go:build !386

package rawconn

import (
	"errors"
	"io"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// burstTime bounds how long a burst may overlook a reset that came along with
// the last message. The Read that follows the burst finds it.
const burstTime = time.Second

func (d *direct) Burst(buffer []byte, handle func([]byte) bool) (err error) {
	d.bursts.Do(func() { d.setOption(unix.TCP_INQ, 1) })
	_ = d.tcp.SetReadDeadline(time.Now().Add(burstTime))
	// The deadline is no failure, and a close shows again at the next Read.
	_ = d.raw.Read(func(fd uintptr) (done bool) {
		for {
			switch n, more, errno := receive(fd, buffer); {
			case errno == syscall.EAGAIN:
				return false
			case errno != 0:
				err = d.explain("read", nil, errno) // A socket reports a reset only once.
				return true
			case n == 0:
				err = io.EOF
				return true
			case !handle(buffer[:n]):
				return true
			case !more:
				return false
			}
		}
	})
	_ = d.tcp.SetReadDeadline(time.Time{})
	return err
}

// receive reads without waiting, and reports whether the socket may hold more. The
// kernel tells that with each message, an end of stream included (TCP_INQ).
func receive(fd uintptr, buffer []byte) (n int, more bool, errno syscall.Errno) {
	var control struct {
		syscall.Cmsghdr
		waiting int32
	}
	part := vector(buffer)
	message := syscall.Msghdr{Iov: &part, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&control))}
	message.SetControllen(int(unsafe.Sizeof(control)))
	got, _, errno := syscall.RawSyscall(syscall.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&message)), 0)
	return int(got), control.Type != unix.TCP_CM_INQ || control.waiting != 0, errno
}

func (d *direct) Ended() bool {
	var n int
	var err error
	closed := d.raw.Control(func(fd uintptr) { n, _, err = unix.Recvfrom(int(fd), make([]byte, 1), unix.MSG_PEEK) })
	return closed != nil || n <= 0 && !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR)
}

// attempt is the TryWrite in progress.
type attempt struct {
	step       func(fd uintptr) (done bool)
	head, body []byte
	flags      uintptr
	sent       int
}

func (d *direct) TryWrite(head, body []byte, more bool) int {
	d.out.mu.Lock()
	defer d.out.mu.Unlock()
	a := &d.attempt
	a.head, a.body, a.sent = head, body[:min(len(body), maxCall)], 0
	if a.flags = syscall.MSG_NOSIGNAL; more {
		a.flags |= syscall.MSG_MORE
	}
	_ = d.raw.Write(a.step)
	a.head, a.body = nil, nil
	return a.sent
}

func (a *attempt) send(fd uintptr) (done bool) {
	var n uintptr
	var errno syscall.Errno
	if len(a.body) == 0 {
		n, _, errno = syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&a.head[0])), uintptr(len(a.head)), a.flags, 0, 0)
	} else {
		parts := [2]syscall.Iovec{vector(a.head), vector(a.body)}
		message := syscall.Msghdr{Iov: &parts[0], Iovlen: 2}
		n, _, errno = syscall.RawSyscall(syscall.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&message)), a.flags)
	}
	if errno == 0 {
		a.sent = int(n)
	}
	return true
}

func vector(p []byte) syscall.Iovec {
	v := syscall.Iovec{Base: &p[0]}
	v.SetLen(len(p))
	return v
}
