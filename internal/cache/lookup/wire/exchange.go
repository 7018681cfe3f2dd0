package wire

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Endpoint is a node's side of the protocol.
type Endpoint struct {
	Network link.Network
	// PeerTimeout is how long a peer may take to show that it has a request, and
	// OriginTimeout how long this node would wait for the origin itself.
	PeerTimeout, OriginTimeout time.Duration
	Buffers                    *body.Pool
	// Sent counts the bytes of body that went to peers.
	Sent atomic.Int64
}

// Exchange is a request to a peer, in progress.
type Exchange struct {
	link.Stream
	Peer ring.Member
	// prompt is how long the peer may take over what it has at hand.
	prompt time.Duration
	// origin is how much longer it may take over what it has yet to get.
	origin  time.Duration
	unwatch func() bool
}

// Call sends a request. The exchange fails when ctx ends.
func (e *Endpoint) Call(ctx context.Context, peer ring.Member, service string, message any) (*Exchange, error) {
	x := &Exchange{Peer: peer, prompt: e.PeerTimeout + 4*peer.RTT, origin: e.OriginTimeout}
	deadline := time.Now().Add(x.prompt)
	opening, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	var err error
	if x.Stream, err = e.Network.Open(opening, peer.ID, service); err != nil {
		return nil, fmt.Errorf("reaching peer %s: %s", peer.Name, err.Error())
	}
	x.unwatch = context.AfterFunc(ctx, x.Reset)
	_ = x.SetDeadline(deadline)
	if err = link.Send(x, message); err != nil {
		x.Finish(false)
		return nil, err
	}
	return x, nil
}

// Finish ends an exchange. A clean one leaves the stream for the next.
func (x *Exchange) Finish(clean bool) {
	if x.unwatch() && clean {
		_ = x.SetDeadline(time.Time{})
		x.Release()
		return
	}
	x.Reset()
}

// Stall is how long a peer that has taken the request up may stay silent. On a
// slow link, other streams can starve this one for many times prompt.
func (x *Exchange) Stall() time.Duration { return 10 * x.prompt }

// Body returns the reader of the body that follows a reply. One that is still on
// its way to the peer may also pause for as long as its origin may, which for an
// event stream has no limit.
func (x *Exchange) Body(r *Reply, finish func(bool)) body.Source {
	f := &frames{s: x, idle: x.Stall(), atHand: r.Stored, finish: finish}
	if !r.Stored {
		f.idle += x.origin
		if r.Meta != nil && origin.IsEventStream(r.Meta.Header) {
			f.idle = Patience
		}
	}
	return body.Source{Body: f, Ending: f.ending}
}

// Await reads past the notices. However many come, a peer gets little longer than this
// node would wait for the origin, unless it has heard from that. interim may be nil.
func (x *Exchange) Await(interim func(int, http.Header), activity *Activity) (*Reply, error) {
	for since := time.Now(); ; {
		var r Reply
		if err := link.Receive(x, &r); err != nil {
			if errors.Is(err, io.EOF) {
				err = ErrBroken
			}
			return nil, err
		}
		if r.Kind != Wait && r.Kind != Interim {
			return &r, nil
		}
		if r.Kind == Interim && interim != nil && r.Status > 101 && r.Status < 200 {
			interim(r.Status, r.Header)
		}
		if r.Kind == Interim || r.Progress {
			since = time.Now()
			activity.Progress()
		}
		_ = x.SetDeadline(time.Now().Add(min(x.Stall(), x.origin+x.Stall()-time.Since(since))))
	}
}
