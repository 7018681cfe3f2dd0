package wire

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Refer sends a reply that names another source for its body, and stands by until the
// asker has all of that or needs it from here after all.
func Refer(s link.Stream, r Reply, source string, pace time.Duration) (needed bool, err error) {
	r.Referral, r.Pace = source, pace
	if err = link.Send(s, &r); err == nil {
		err = ReceiveRequest(s, &needed)
	}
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

// Follow asks a peer for the body of a holder's referral. It returns nils if that isn't to be had.
func (e *Endpoint) Follow(ctx context.Context, peer ring.Member, holder string, req *Request, referral *Reply) (*Exchange, *Reply) {
	req.StoredOnly, req.Follow, req.Params.Background = true, holder, true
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
func (x *Exchange) Claim(activity *Activity) (*Reply, error) {
	if err := x.tell(true); err != nil {
		return nil, err
	}
	return x.Await(nil, activity)
}

func (x *Exchange) tell(needed bool) error {
	_ = x.SetDeadline(time.Now().Add(x.Stall()))
	return link.Send(x, needed)
}

// Backing returns the body that a referral leads to, and takes over the exchange. If open returns
// nil or its body breaks, the rest comes from the peer that stands by. end is called, perhaps more
// than once, when open's body is no longer needed.
//
// The first Read calls open. So no node's reply waits for that of the one before, which may be
// behind much of an earlier slice.
func (x *Exchange) Backing(open func() io.ReadCloser, end func()) body.Source {
	return body.Source{Body: &backed{open: open, end: end, standby: x}}
}

type backed struct {
	open    func() io.ReadCloser
	end     func()
	in      io.ReadCloser
	standby *Exchange // nil once it is ended or claimed
	read    int64
	err     error
}

func (b *backed) Read(p []byte) (n int, err error) {
	if b.err != nil {
		return 0, b.err
	}
	if b.in == nil {
		b.in = b.open()
	}
	if b.err = ErrBroken; b.in != nil {
		n, b.err = b.in.Read(p)
		b.read += int64(n)
	}
	if x := b.standby; b.err != nil && x != nil && !origin.IsFailure(b.err) {
		if b.standby = nil; errors.Is(b.err, io.EOF) {
			x.Finish(x.tell(false) == nil)
		} else {
			b.err = b.switchTo(x)
		}
	}
	return n, b.err
}

func (b *backed) switchTo(x *Exchange) error {
	b.release()
	r, err := x.Claim(new(Activity))
	if err != nil || r.Kind != Object {
		x.Finish(false)
		return ErrBroken
	}
	b.in = x.Body(r, x.Finish).Body
	_, err = io.CopyN(io.Discard, b.in, b.read)
	return err
}

func (b *backed) release() {
	if b.in != nil {
		_ = b.in.Close()
		b.in = nil
	}
	b.end()
}

func (b *backed) Close() error {
	if b.standby != nil {
		b.standby.Finish(false)
	}
	b.release()
	b.standby, b.err = nil, io.ErrClosedPipe
	return nil
}
