package wire

import (
	"context"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Refer sends a reply that has a Referral, and stands by until the asker has all of the
// body or needs it from here after all.
func Refer(s link.Stream, r *Reply) (needed bool, err error) {
	if err = link.Send(s, r); err == nil {
		err = ReceiveRequest(s, &needed)
	}
	r.Referral = ""
	return needed, err
}

// Copy returns a referral that is safe from changes to r and its Meta.
func (r Reply) Copy() *Reply {
	r.Meta = new(*r.Meta)
	return &r
}

// Describes reports whether m, which may be nil, is of the same body as the reply.
func (r Reply) Describes(m *object.Meta) bool {
	return m != nil && m.Key == r.Meta.Key && m.Version == r.Meta.Version && m.Length == r.Meta.Length
}

// Follow asks a peer for the body of req.Follow's referral. It returns nils if that isn't to be had.
func (e *Endpoint) Follow(ctx context.Context, peer ring.Member, req *Request, referral *Reply) (*Exchange, *Reply) {
	req.StoredOnly, req.Params.Background = true, true
	x, err := e.Call(ctx, peer, Lookup, req)
	if err != nil {
		return nil, nil
	}
	x.origin = 0 // Whoever stands by has the patience for that.
	r, err := x.Await(nil, new(Activity))
	if err != nil || r.Kind != Object || r.Same || !referral.Describes(r.Meta) {
		x.Finish(err == nil && r.Kind != Object)
		return nil, nil
	}
	return x, r
}

// Claim asks a peer that stands by for the body.
func (x *Exchange) Claim() (*Reply, error) {
	if err := x.tell(true); err != nil {
		return nil, err
	}
	return x.Await(nil, new(Activity))
}

// Dismiss tells a peer that stands by that it isn't needed, and ends the exchange.
func (x *Exchange) Dismiss() { x.Finish(x.tell(false) == nil) }

func (x *Exchange) tell(needed bool) error {
	_ = x.SetDeadline(time.Now().Add(x.Stall()))
	return link.Send(x, needed)
}
