package emulate

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/lab/netmodel"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// shapedNetwork makes a node's answers to its peers as slow as the scenario says.
type shapedNetwork struct {
	link.Network
	pace        *netmodel.Network
	serviceTime time.Duration

	mu sync.Mutex
	// free is when the node will have done the work that it has taken on.
	free time.Time
}

func (n *shapedNetwork) Handle(service string, h link.Handler) {
	if service != wire.Lookup || n.serviceTime == 0 && n.pace.Config().PeerRate == 0 {
		n.Network.Handle(service, h)
		return
	}
	n.Network.Handle(service, func(ctx context.Context, from string, s link.Stream) error {
		return h(ctx, from, &shapedStream{Stream: s, ctx: ctx, network: n})
	})
}

// enqueue takes on one answer's work and returns how long it is until it is done.
func (n *shapedNetwork) enqueue() time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	now := time.Now()
	wait := max(0, n.free.Sub(now)) + n.serviceTime
	n.free = now.Add(wait)
	return wait
}

// shapedStream waits in Write, so that the node counts the request as one in
// progress, just as if its disk were slow.
type shapedStream struct {
	link.Stream
	ctx     context.Context
	network *shapedNetwork
	worked  atomic.Bool
}

func (s *shapedStream) Write(p []byte) (int, error) {
	wait := s.network.pace.PeerTransfer(int64(len(p)))
	if !s.worked.Swap(true) {
		wait += s.network.enqueue()
	}
	sleep(s.ctx, wait)
	return s.Stream.Write(p)
}
