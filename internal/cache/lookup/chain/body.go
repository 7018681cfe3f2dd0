package chain

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/straggler"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// Body is a slice as it comes down a chain. It is read from the nearest node ahead. If that
// fails or turns out to be a straggler, the rest comes from the next, and in the end from the holder.
//
// Nobody is asked before the first Read. So no node's reply waits for that of the one before,
// which may be behind much of an earlier slice.
type Body struct {
	// Holder is the exchange that Reply came on. The Body takes it over.
	Holder *wire.Exchange
	Reply  *wire.Reply
	// Ahead are the nodes that have yet to be tried, nearest first. The holder may be one.
	Ahead []string
	// Ask gets the body from one of the others, or returns nil. Ctx ends all that it returns.
	Ask   func(ctx context.Context, node string) io.ReadCloser
	Ctx   context.Context
	Links *straggler.Detector
	// Closed, if set, is called by Close.
	Closed func()

	in io.ReadCloser
	// release ends the use of the node that in comes from.
	release func()
	read    int64
	err     error
}

func (b *Body) Read(p []byte) (n int, err error) {
	for n == 0 && b.err == nil && len(p) > 0 {
		if b.in == nil {
			err = b.open()
		} else {
			n, err = b.in.Read(p)
			b.read += int64(n)
		}
		switch {
		case err == nil:
		case errors.Is(err, io.EOF):
			if b.err = err; b.Holder != nil && b.Reply.Referral != "" {
				b.Holder.Dismiss()
				b.Holder = nil
			}
		case origin.IsFailure(err), b.Holder == nil && len(b.Ahead) == 0:
			b.err = err
		default:
			b.drop()
		}
	}
	return n, b.err
}

// open turns to the next node, and skips what has been read.
func (b *Body) open() error {
	done := func() {}
	if b.Reply.Referral != "" { // Or else the holder is sending already.
		done = b.Links.AwaitTurn(b.Ctx)
	}
	node := b.next()
	ctx, cancel := context.WithCancel(b.Ctx)
	x, abandon := b.Holder, cancel
	held := x != nil && node == x.Peer.ID
	if held {
		b.Holder, abandon = nil, x.Reset
	}
	stop := b.watch(node, abandon)
	b.release = func() { stop(); cancel(); done() }
	if held {
		b.in = b.claim(x)
	} else {
		b.in = b.Ask(ctx, node)
	}
	if b.in == nil {
		return wire.ErrBroken
	}
	_, err := io.CopyN(io.Discard, b.in, b.read)
	if errors.Is(err, io.EOF) {
		return wire.ErrBroken
	}
	return err
}

// watch abandons a node that is named as a straggler, if there is a better.
func (b *Body) watch(node string, abandon func()) (stop func()) {
	others := b.Ahead
	if len(others) == 0 {
		return func() {}
	}
	return b.Links.Watch(func(stragglers []string) {
		if slices.Contains(stragglers, node) && firstFast(others, stragglers) >= 0 {
			abandon()
		}
	})
}

// next takes the nearest node off the list that is no straggler, or else the nearest.
func (b *Body) next() string {
	if len(b.Ahead) == 0 {
		return b.Holder.Peer.ID
	}
	i := max(0, firstFast(b.Ahead, b.Links.Stragglers()))
	node := b.Ahead[i]
	b.Ahead = b.Ahead[i+1:]
	return node
}

func firstFast(nodes, stragglers []string) int {
	return slices.IndexFunc(nodes, func(node string) bool { return !slices.Contains(stragglers, node) })
}

// claim returns the holder's own body, or nil.
func (b *Body) claim(x *wire.Exchange) io.ReadCloser {
	r := b.Reply
	if r.Referral != "" {
		var err error
		if r, err = x.Claim(); err != nil || r.Kind != wire.Object {
			x.Finish(false)
			return nil
		}
	}
	return b.Links.Receiving(x.Body(r, x.Finish).Body)
}

func (b *Body) drop() {
	if b.in != nil {
		_ = b.in.Close()
	}
	if b.release != nil {
		b.release()
	}
	b.in, b.release = nil, nil
}

// Close may be called more than once.
func (b *Body) Close() error {
	if b.drop(); b.Holder != nil {
		b.Holder.Finish(false)
	}
	if b.Closed != nil {
		b.Closed()
	}
	b.Holder, b.Closed, b.err = nil, nil, io.ErrClosedPipe
	return nil
}
