package tunnel

import (
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
)

const (
	bufferSize = 8 << 10
	// spliceRun is how much is spliced before looking again at whether the
	// flow is still heavy.
	spliceRun = 16 << 20
	// spliceTime ends a run when the flow pauses, which frees the kernel's pipe.
	spliceTime = time.Second
)

// flow is one direction of a tunnel.
type flow struct {
	bytes atomic.Int64
	// sending is set while the flow is not just waiting for its source.
	sending atomic.Bool
}

// copy moves small messages through a buffer, which is as quick as splicing and
// holds no pipe while the tunnel is quiet. A full buffer is the sign to splice.
func (f *flow) copy(dst io.WriteCloser, src io.Reader) error {
	buffer, to, from := make([]byte, bufferSize), direct(dst), direct(src)
	defer f.sending.Store(false)
	for talking := false; ; {
		f.sending.Store(false)
		var message []byte
		var err error
		if talking {
			message, err = f.burst(to, from, buffer)
		} else {
			var n int
			n, err = src.Read(buffer)
			message = buffer[:n]
		}
		if len(message) > 0 {
			f.sending.Store(true)
			if _, err := dst.Write(message); err != nil {
				return err
			}
			f.bytes.Add(int64(len(message)))
		}
		talking = to != nil && from != nil && len(message) > 0 && len(message) < len(buffer)
		if len(message) == len(buffer) && err == nil {
			var spliced bool
			if spliced, err = f.splice(dst, src); !spliced && len(buffer) == bufferSize {
				buffer = make([]byte, 8*bufferSize)
			}
		}
		if errors.Is(err, io.EOF) {
			if rawconn.CloseWrite(dst) != nil {
				_ = dst.Close()
			}
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func direct(stream any) rawconn.Direct {
	conn, _ := stream.(net.Conn)
	return rawconn.New(conn).Direct
}

// burst forwards small messages. It stops at one that fills the buffer or that the
// destination doesn't take at once, and returns what is left to send of it. It
// never waits for the destination, since closing the source waits for it.
func (f *flow) burst(to, from rawconn.Direct, buffer []byte) (unsent []byte, err error) {
	err = from.Burst(buffer, func(message []byte) bool {
		if unsent = message; len(message) < len(buffer) {
			n := to.TryWrite(message, nil, false)
			unsent = message[n:]
			f.bytes.Add(int64(n))
		}
		return len(unsent) == 0
	})
	return unsent, err
}

// splice moves one run of bytes inside the kernel, if the streams allow it.
func (f *flow) splice(dst io.Writer, src io.Reader) (bool, error) {
	to, toTCP := dst.(*net.TCPConn)
	from, fromTCP := src.(*net.TCPConn)
	if !toTCP || !fromTCP || runtime.GOOS != "linux" {
		return false, nil
	}
	// Only the read has a deadline: a write that timed out would lose the
	// bytes already in the pipe.
	_ = from.SetReadDeadline(time.Now().Add(spliceTime))
	n, err := to.ReadFrom(io.LimitReader(from, spliceRun))
	f.bytes.Add(n)
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		return true, err
	}
	return true, from.SetReadDeadline(time.Time{})
}
