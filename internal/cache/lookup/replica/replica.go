// Package replica copies stored objects between nodes, for the policy and for handover.
package replica

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/trust"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Copier gives a node's objects to its peers, and takes theirs.
type Copier struct {
	Store     *store.Store
	Wire      *wire.Endpoint
	Trust     *trust.Checker
	Purger    *purge.Purger
	MaxObject int64
	// Pulled is told of each point that a Pull has brought.
	Pulled func(ring.Point)
}

// copyRequest asks for every variant of a key that a peer has. The answer is one
// Object for each, oldest first, and then a Miss.
type copyRequest struct {
	Key string `cbor:"1,keyasint"`
	// Have lists the Versions whose bodies the sender doesn't need.
	Have []uint64 `cbor:"2,keyasint,omitempty"`
	// Limit is the most body bytes that the sender will take. The answer ends with
	// the header of the first variant that would pass it.
	Limit int64 `cbor:"3,keyasint"`
}

// ErrNoCopy says that a Pull found nothing that this node could take.
var ErrNoCopy = errors.New("the peer has no usable copy")

// Serve is the handler of wire.Copy.
func (c *Copier) Serve(ctx context.Context, _ string, s link.Stream) error {
	var req copyRequest
	if err := wire.ReceiveRequest(s, &req); err != nil {
		return err
	}
	for _, item := range slices.Backward(c.Store.Get(req.Key)) {
		if !c.Trust.Shareable(item.Meta) {
			continue
		}
		r := &wire.Reply{Kind: wire.Object, Meta: wire.Aged(item.Meta), Same: slices.Contains(req.Have, item.Meta.Version), Stored: true}
		if bodyLength(r) > req.Limit {
			return link.Send(s, r)
		}
		if r.Same { // To open a body may be to read it all.
			if err := link.Send(s, r); err != nil {
				return err
			}
			continue
		}
		content, err := body.Open(item)
		if err != nil {
			continue
		}
		req.Limit -= bodyLength(r)
		err = c.Wire.SendObject(ctx, s, r, content)
		content.Close()
		if err != nil {
			return err
		}
	}
	return link.Send(s, &wire.Reply{Kind: wire.Miss})
}

// bodyLength is the bytes of body that follow a reply from a store.
func bodyLength(r *wire.Reply) int64 {
	if r.Same {
		return 0
	}
	return r.Meta.Length
}

// NoLimit is the limit of a transfer that no budget pays for.
const NoLimit = math.MaxInt64

// Pull copies every variant of a key that a peer has stored, and returns the body
// bytes moved, even if it fails. Where the body is already here only the header and
// age are taken. It never goes to the origin, and stops with a budget.ExceededError
// before a body that would take the bytes moved past the limit.
func (c *Copier) Pull(ctx context.Context, key, peer string, class object.Class, limit int64) (moved int64, err error) {
	if c.Trust.Distrusts(peer) {
		return 0, ErrNoCopy
	}
	member, known := c.Wire.Network.View().Peer(peer)
	if !known {
		member = ring.Member{ID: peer}
	}
	have, req := c.Store.Get(key), copyRequest{Key: key, Limit: limit}
	for _, item := range have {
		if c.Trust.Confirmable(item.Meta) {
			req.Have = append(req.Have, item.Meta.Version)
		}
	}
	ctx, cancel := c.Trust.Bounded(ctx)
	defer cancel()
	x, err := c.Wire.Call(ctx, member, wire.Copy, &req)
	if err != nil {
		return 0, err
	}
	taken := false
	for range store.MaxVariants + 1 {
		r := new(wire.Reply)
		_ = x.SetDeadline(time.Now().Add(x.Stall()))
		if err = link.Receive(x, r); err != nil {
			break
		}
		if r.Kind != wire.Object {
			x.Finish(true)
			if !taken {
				return moved, ErrNoCopy
			}
			c.Pulled(ring.PointOf(key))
			c.Store.SetClass(ring.PointOf(key), class)
			return moved, nil
		}
		if !wire.WellFormed(r.Meta) || r.Meta.Key != key {
			break
		}
		if bodyLength(r) > limit-moved {
			x.Finish(false)
			return moved, budget.ExceededError{Size: moved + bodyLength(r)}
		}
		var ok bool
		if ok, err = c.take(x, r, have, class, &moved); err != nil {
			break
		}
		taken = taken || ok
	}
	x.Finish(false)
	return moved, fmt.Errorf("copying from peer %s: %w", member.Name, errors.Join(err, wire.ErrBroken))
}

// counted adds the bytes that are read from a body to a sum.
type counted struct {
	io.ReadCloser
	sum *int64
}

func (t counted) Read(p []byte) (int, error) {
	n, err := t.ReadCloser.Read(p)
	*t.sum += int64(n)
	return n, err
}

// take stores one variant, and reports whether the node now has it or a newer. It
// adds what it reads to moved.
func (c *Copier) take(x *wire.Exchange, r *wire.Reply, have []*store.Item, class object.Class, moved *int64) (bool, error) {
	m := r.Meta
	wire.DateOnArrival(m, x.Peer.RTT/2)
	if r.Same {
		i := slices.IndexFunc(have, func(item *store.Item) bool { return item.Meta.Version == m.Version && item.Meta.Variant == m.Variant })
		if i < 0 {
			return false, wire.ErrBroken
		}
		if err := c.Trust.Verify(x.Peer.ID, m.Key, m, have[i].Meta, &body.Source{}); err != nil || m.Asked <= have[i].Meta.Asked {
			return err == nil, err
		}
		item, err := c.Store.Refresh(have[i], m)
		return err == nil && c.Survives(item), err
	}
	in := x.Body(r, func(bool) {})
	in.Body = counted{in.Body, moved}
	err := c.Trust.Verify(x.Peer.ID, m.Key, m, nil, &in)
	defer in.Body.Close()
	if err != nil {
		return false, err
	}
	if m.Length < 0 || m.Length > c.MaxObject {
		return false, store.ErrNoRoom
	}
	spool, err := c.Wire.Buffers.SpoolAll(c.Store, in.Body, m.Length, class, io.Discard)
	if err != nil {
		return false, err
	}
	defer spool.Close()
	if c.Store.Superseded(m) {
		return true, nil
	}
	item, err := spool.Commit(m, class)
	return err == nil && c.Survives(item), err
}

// Survives drops a newly stored item if it was purged on its way in.
func (c *Copier) Survives(item *store.Item) bool {
	dead := c.Purger.Covers(item.Meta)
	if dead {
		c.Store.Drop(item)
	}
	return !dead
}
