// Package tunnel carries bytes both ways between two streams, for CONNECT and
// for upgraded connections.
package tunnel

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
)

// drainIdle replaces the idle limit while the node shuts down.
const drainIdle = 2 * time.Second

const countEvery = 5 * time.Second

// Join copies between client and origin until both directions have ended, one
// has failed, or nothing has moved for idle. The end of one direction is passed
// on as a half-close. Once draining is done, a short silence ends the tunnel,
// and it is for the caller to end one whose reader has stalled.
// Join closes both streams, and returns the bytes that it sent to the client. count is
// told of the bytes as they pass, every few seconds.
func Join(draining context.Context, client, origin io.ReadWriteCloser, idle time.Duration, count func(up, down int64)) int64 {
	var up, down flow
	ended := make(chan error, 2)
	var flows sync.WaitGroup
	flows.Go(func() { ended <- up.copy(origin, client) })
	flows.Go(func() { ended <- down.copy(client, origin) })

	var upCounted, downCounted int64
	report := func() {
		upNow, downNow := up.bytes.Load(), down.bytes.Load()
		count(upNow-upCounted, downNow-downCounted)
		upCounted, downCounted = upNow, downNow
	}
	defer report()
	reports := time.NewTicker(countEvery)
	defer reports.Stop()

	running := 2
	drain, moved := draining.Done(), int64(0)
	check := time.NewTicker(idle)
	defer check.Stop()
	for open := true; open; {
		select {
		case err := <-ended:
			running--
			if open = err == nil && running > 0; err != nil {
				rawconn.ResetOnClose(client)
				rawconn.ResetOnClose(origin)
			}
		case <-reports.C:
			report()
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
