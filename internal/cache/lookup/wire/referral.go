package wire

import (
	"errors"
	"io"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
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

// Backing returns a body that a referral led to, and takes over the exchange. If that
// body breaks, the rest comes from the peer that stands by.
func (x *Exchange) Backing(in io.ReadCloser) body.Source {
	return body.Source{Body: &backed{ReadCloser: in, standby: x}}
}

type backed struct {
	io.ReadCloser
	standby *Exchange // nil once it is ended or claimed
	read    int64
	err     error
}

func (b *backed) Read(p []byte) (n int, err error) {
	if b.err != nil {
		return 0, b.err
	}
	n, b.err = b.ReadCloser.Read(p)
	b.read += int64(n)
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
	r, err := x.Claim(new(Activity))
	if err != nil || r.Kind != Object {
		x.Finish(false)
		return ErrBroken
	}
	_ = b.ReadCloser.Close()
	b.ReadCloser = x.Body(r, x.Finish).Body
	_, err = io.CopyN(io.Discard, b.ReadCloser, b.read)
	return err
}

func (b *backed) Close() error {
	if b.standby != nil {
		b.standby.Finish(false)
		b.standby = nil
	}
	return b.ReadCloser.Close()
}

// LazyBody is a body that is opened by its first Read.
type LazyBody struct {
	// Open returns nil if it fails. End is called by Close.
	Open func() io.ReadCloser
	End  func()
	in   io.ReadCloser
}

func (b *LazyBody) Read(p []byte) (int, error) {
	if b.in == nil {
		if b.in = b.Open(); b.in == nil {
			return 0, ErrBroken
		}
	}
	return b.in.Read(p)
}

// Close may be repeated.
func (b *LazyBody) Close() error {
	defer b.End()
	if b.in == nil {
		return nil
	}
	return b.in.Close()
}
