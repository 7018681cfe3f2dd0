package lookup

import (
	"context"
	"fmt"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// exchange is a request to a peer, in progress.
type exchange struct {
	link.Stream
	peer ring.Member
	// prompt is how long the peer may take over what it has at hand.
	prompt time.Duration
	// origin is how long this node would wait for the origin itself.
	origin  time.Duration
	unwatch func() bool
}

// call sends a request. The exchange fails when ctx ends.
func (e *Engine) call(ctx context.Context, peer ring.Member, service string, message any) (*exchange, error) {
	x := &exchange{peer: peer, prompt: e.cfg.PeerTimeout + 4*peer.RTT, origin: e.cfg.Origin.IdleTimeout()}
	deadline := time.Now().Add(x.prompt)
	opening, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	var err error
	if x.Stream, err = e.cfg.Network.Open(opening, peer.ID, service); err != nil {
		return nil, fmt.Errorf("reaching peer %s: %s", peer.Name, err.Error())
	}
	x.unwatch = context.AfterFunc(ctx, x.Reset)
	_ = x.SetDeadline(deadline)
	if err = link.Send(x, message); err != nil {
		x.finish(false)
		return nil, err
	}
	return x, nil
}

// finish ends an exchange. A clean one leaves the stream for the next.
func (x *exchange) finish(clean bool) {
	if x.unwatch() && clean {
		_ = x.SetDeadline(time.Time{})
		x.Release()
		return
	}
	x.Reset()
}

// stall is how long a peer that has taken the request up may stay silent. On a
// slow link, other streams can starve this one for many times prompt.
func (x *exchange) stall() time.Duration { return 10 * x.prompt }

// body returns the reader of the body that follows a reply. One that is still on
// its way to the peer may also pause for as long as its origin may, which for an
// event stream has no limit.
func (x *exchange) body(r *reply, finish func(bool)) *frames {
	f := &frames{s: x, idle: x.stall(), atHand: r.Stored, finish: finish}
	if !r.Stored {
		f.idle += x.origin
		if r.Meta != nil && origin.IsEventStream(r.Meta.Header) {
			f.idle = patience
		}
	}
	return f
}
