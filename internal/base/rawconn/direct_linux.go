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

	"golang.org/x/sys/unix"
)

// maxCall bounds one system call, which nothing can preempt.
const maxCall = 512 << 10

type direct struct {
	tcp     *net.TCPConn
	raw     syscall.RawConn
	in, out transfer
	attempt attempt
	bursts  sync.Once
	probe   func(fd uintptr)
	asking  question
	spare   [1]byte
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

func newDirect(c net.Conn) Direct {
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
	d.probe = func(fd uintptr) { d.in.call(syscall.SYS_RECVFROM, fd) }
	d.attempt.step, d.asking.step = d.attempt.send, d.sendIfQuiet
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

func (d *direct) quiet() bool {
	t := &d.in
	t.mu.Lock()
	defer t.mu.Unlock()
	t.rest, t.errno = d.spare[:], 0
	_ = d.raw.Control(d.probe)
	return t.errno == syscall.EAGAIN
}

// question is the ask in progress.
type question struct {
	step          func(fd uintptr) (done bool)
	request       []byte
	sent          int
	probed, quiet bool
}

func (d *direct) ask(request []byte) (int, bool) {
	q := &d.asking
	d.in.mu.Lock()
	*q = question{step: q.step, request: request}
	_ = d.raw.Read(q.step) // The next Read meets any failure again.
	sent, probed, quiet := q.sent, q.probed, q.quiet
	q.request = nil
	d.in.mu.Unlock()
	return sent, quiet || !probed && d.quiet()
}

// sendIfQuiet runs within a read, so the poller reports whatever arrives after the probe.
func (d *direct) sendIfQuiet(fd uintptr) (done bool) {
	q := &d.asking
	if q.probed {
		return true
	}
	d.in.rest = d.spare[:]
	d.probe(fd)
	if q.probed, q.quiet = true, d.in.errno == syscall.EAGAIN; q.quiet {
		q.sent = d.TryWrite(q.request, nil, false)
	}
	return q.sent < len(q.request)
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

func (d *direct) SendFile(f *os.File, offset, length int64) (int64, error) {
	start, end, file := offset, offset+length, int(f.Fd())
	var errno syscall.Errno
	waiting := d.raw.Write(func(fd uintptr) (done bool) {
		for n := 1; offset < end && n != 0; {
			var err error
			n, err = syscall.Sendfile(int(fd), file, &offset, int(min(end-offset, 1<<30)))
			if errno, _ = errors.AsType[syscall.Errno](err); errno != 0 && errno != syscall.EINTR {
				break
			}
		}
		return errno != syscall.EAGAIN
	})
	err := d.explain("sendfile", waiting, errno)
	if err == nil && offset < end {
		err = io.ErrUnexpectedEOF
	}
	return offset - start, err
}

func (d *direct) LimitUnsent(bytes int) { d.setOption(unix.TCP_NOTSENT_LOWAT, bytes) }

// setOption sets an option that only makes things faster, so it may fail.
func (d *direct) setOption(option, value int) {
	_ = d.raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, option, value) })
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
