package replication

import (
	"context"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const standingService = "replication/standing/1"

// Stats never waits for the disk or the network.
func (l *Loop) Stats() (s control.Stats) {
	if l.active != nil {
		l.mu.RLock()
		s.Status = l.active.Status()
		l.mu.RUnlock()
	}
	l.meters.mu.Lock()
	defer l.meters.mu.Unlock()
	s.Received, s.Sent, s.Control = l.meters.in.moved, l.meters.out.moved, l.meters.control
	return s
}

// Hottest returns up to n of the objects whose home this node is, by falling rate.
func (l *Loop) Hottest(ctx context.Context, n int) []control.Standing {
	return ask(ctx, l, func() []control.Standing { return l.active.Hottest(n) })
}

// Standing asks an object's home in this zone about it. It returns nil if the home doesn't
// follow the object.
func (l *Loop) Standing(ctx context.Context, p ring.Point) (*control.Standing, error) {
	if view := l.cfg.Network.View().Local(); !view.IsHome(p) {
		return link.Call[*control.Standing](ctx, l.cfg.Network, view.Closest(p).ID, standingService, p)
	}
	return ask(ctx, l, func() *control.Standing {
		if s, ok := l.active.Explain(p); ok {
			return &s
		}
		return nil
	}), ctx.Err()
}

func (l *Loop) serveStanding(ctx context.Context, _ string, p ring.Point) (*control.Standing, error) {
	ctx, cancel := context.WithTimeout(ctx, messageTimeout)
	defer cancel()
	return l.Standing(ctx, p)
}
