// Package tunnel carries bytes both ways between two streams, for CONNECT and
// for upgraded connections.
package tunnel

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	bufferSize = 8 << 10
	// spliceRun is how much is spliced before looking again at whether the
	// flow is still heavy.
	spliceRun = 16 << 20
	// spliceTime ends a run when the flow pauses, which frees the kernel's pipe.
	spliceTime = time.Second
	// drainIdle replaces the idle limit while the node shuts down.
	drainIdle = 2 * time.Second
)

// Join copies between client and origin until both directions have ended, one
// has failed, or nothing has moved for idle. The end of one direction is passed
// on as a half-close. Once draining is done, a short silence ends the tunnel,
// and it is for the caller to end one whose reader has stalled.
// Join closes both streams, and returns the bytes that it sent to the client.
func Join(draining context.Context, client, origin io.ReadWriteCloser, idle time.Duration) int64 {
	var up, down flow
	ended := make(chan error, 2)
	var flows sync.WaitGroup
	flows.Go(func() { ended <- up.copy(origin, client) })
	flows.Go(func() { ended <- down.copy(client, origin) })

	running := 2
	drain, moved := draining.Done(), int64(0)
	check := time.NewTicker(idle)
	defer check.Stop()
	for open := true; open; {
		select {
		case err := <-ended:
			running--
			if open = err == nil && running > 0; err != nil {
				discardOnClose(client)
				discardOnClose(origin)
			}
		case <-drain:
			drain, moved = nil, up.bytes.Load()+down.bytes.Load()
			check.Reset(min(idle, drainIdle))
		case <-check.C:
			now := up.bytes.Load() + down.bytes.Load()
			// A slow reader can take longer than drainIdle over one write.
			sending := draining.Err() != nil && (up.sending.Load() || down.sending.Load())
			open, moved = now != moved || sending, now
		}
	}
	_ = client.Close()
	_ = origin.Close()
	flows.Wait()
	return down.bytes.Load()
}

// flow is one direction of a tunnel.
type flow struct {
	bytes atomic.Int64
	// sending is set while the flow is not just waiting for its source.
	sending atomic.Bool
}

// copy moves small messages through a buffer, which is as quick as splicing and
// holds no pipe while the tunnel is quiet. A full buffer is the sign to splice.
func (f *flow) copy(dst io.WriteCloser, src io.Reader) error {
	buffer := make([]byte, bufferSize)
	defer f.sending.Store(false)
	for {
		f.sending.Store(false)
		n, err := src.Read(buffer)
		if n > 0 {
			f.sending.Store(true)
			if _, err := dst.Write(buffer[:n]); err != nil {
				return err
			}
			f.bytes.Add(int64(n))
		}
		if n == len(buffer) && err == nil {
			var spliced bool
			if spliced, err = f.splice(dst, src); !spliced && len(buffer) == bufferSize {
				buffer = make([]byte, 8*bufferSize)
			}
		}
		if errors.Is(err, io.EOF) {
			if half, ok := dst.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
				return nil
			}
			_ = dst.Close()
			return nil
		}
		if err != nil {
			return err
		}
	}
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

// discardOnClose passes a failure on as a reset, so that it is not taken for an end.
func discardOnClose(c io.Closer) {
	if tcp, ok := c.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
}
