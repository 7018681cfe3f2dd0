//go:build !386

package rawconn

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// maxCall bounds one system call, which nothing can preempt.
const maxCall = 512 << 10

type direct struct {
	tcp     *net.TCPConn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is the read or the write in progress. It is kept from one to the next,
// so that they allocate nothing.
type transfer struct {
	mu    sync.Mutex
	step  func(fd uintptr) (done bool)
	rest  []byte
	flags uintptr
	errno syscall.Errno
}

func newDirect(c net.Conn) *direct {
	tcp, ok := c.(*net.TCPConn)
	if !ok {
		return nil
	}
	d := &direct{tcp: tcp}
	d.raw, _ = tcp.SyscallConn() // Only a nil connection has none.
	d.in.step = func(fd uintptr) bool {
		d.in.call(syscall.SYS_RECVFROM, fd)
		return d.in.errno != syscall.EAGAIN
	}
	d.out.step = func(fd uintptr) bool {
		for d.out.errno = 0; len(d.out.rest) > 0 && d.out.errno == 0; {
			d.out.call(syscall.SYS_SENDTO, fd)
		}
		return d.out.errno != syscall.EAGAIN
	}
	return d
}

func (t *transfer) call(trap, fd uintptr) {
	for t.errno = syscall.EINTR; t.errno == syscall.EINTR; {
		var n uintptr
		n, _, t.errno = syscall.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&t.rest[0])), uintptr(min(len(t.rest), maxCall)), t.flags, 0, 0)
		if t.errno == 0 {
			t.rest = t.rest[n:]
		}
	}
}

func (d *direct) read(p []byte) (int, error) {
	t := &d.in
	t.mu.Lock()
	defer t.mu.Unlock()
	t.rest = p
	err := d.raw.Read(t.step)
	err = d.explain("read", err, t.errno)
	n := len(p) - len(t.rest)
	if t.rest = nil; n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (d *direct) write(p []byte, more bool) (int, error) {
	t := &d.out
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.rest, t.flags = p, syscall.MSG_NOSIGNAL; more {
		t.flags |= syscall.MSG_MORE
	}
	err := d.raw.Write(t.step)
	n := len(p) - len(t.rest)
	t.rest = nil
	return n, d.explain("write", err, t.errno)
}

// explain returns the error that package net would.
func (d *direct) explain(op string, waiting error, errno syscall.Errno) error {
	var cause error
	switch {
	case waiting != nil:
		cause = errors.Unwrap(waiting)
	case errno != 0:
		cause = os.NewSyscallError(op, errno)
	default:
		return nil
	}
	return &net.OpError{Op: op, Net: "tcp", Source: d.tcp.LocalAddr(), Addr: d.tcp.RemoteAddr(), Err: cause}
}
