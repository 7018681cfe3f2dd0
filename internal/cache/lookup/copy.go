package lookup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// copyRequest asks for every variant of a key that a peer has. The answer is one
// replyObject for each, oldest first, and then a replyMiss.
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

func (e *Engine) serveCopy(ctx context.Context, _ string, s link.Stream) error {
	var req copyRequest
	if err := receiveRequest(s, &req); err != nil {
		return err
	}
	for _, item := range slices.Backward(e.cfg.Store.Get(req.Key)) {
		if !e.shareable(item.Meta) {
			continue
		}
		r := &reply{Kind: replyObject, Meta: aged(item.Meta), Same: slices.Contains(req.Have, item.Meta.Version), Stored: true}
		if r.bodyLength() > req.Limit {
			return link.Send(s, r)
		}
		body, err := openItem(item)
		if err != nil {
			continue
		}
		req.Limit -= r.bodyLength()
		err = e.sendObject(ctx, s, r, body)
		body.close()
		if err != nil {
			return err
		}
	}
	return link.Send(s, &reply{Kind: replyMiss})
}

// bodyLength is the bytes of body that follow a replyObject from a store.
func (r *reply) bodyLength() int64 {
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
func (e *Engine) Pull(ctx context.Context, key, peer string, class object.Class, limit int64) (moved int64, err error) {
	if e.distrusts(peer) {
		return 0, ErrNoCopy
	}
	member, known := e.cfg.Network.View().Peer(peer)
	if !known {
		member = ring.Member{ID: peer}
	}
	have, req := e.cfg.Store.Get(key), copyRequest{Key: key, Limit: limit}
	for _, item := range have {
		if e.confirmable(item.Meta) {
			req.Have = append(req.Have, item.Meta.Version)
		}
	}
	ctx, cancel := e.bounded(ctx)
	defer cancel()
	x, err := e.call(ctx, member, copyService, &req)
	if err != nil {
		return 0, err
	}
	taken := false
	for range store.MaxVariants + 1 {
		var r reply
		_ = x.SetDeadline(time.Now().Add(x.stall()))
		if err = link.Receive(x, &r); err != nil {
			break
		}
		if r.Kind != replyObject {
			x.finish(true)
			if !taken {
				return moved, ErrNoCopy
			}
			e.refusals.forget(ring.PointOf(key))
			e.cfg.Store.SetClass(ring.PointOf(key), class)
			return moved, nil
		}
		if !wellFormed(r.Meta) || r.Meta.Key != key {
			break
		}
		if r.bodyLength() > limit-moved {
			x.finish(false)
			return moved, budget.ExceededError{Size: moved + r.bodyLength()}
		}
		var ok bool
		if ok, err = e.takeCopy(x, &r, have, class, &moved); err != nil {
			break
		}
		taken = taken || ok
	}
	x.finish(false)
	return moved, fmt.Errorf("copying from peer %s: %w", member.Name, errors.Join(err, errPeerBroke))
}

// tallied adds the bytes that are read from a body to a sum.
type tallied struct {
	io.ReadCloser
	sum *int64
}

func (t tallied) Read(p []byte) (int, error) {
	n, err := t.ReadCloser.Read(p)
	*t.sum += int64(n)
	return n, err
}

// takeCopy stores one variant, and reports whether the node now has it or a newer.
// It adds what it reads to moved.
func (e *Engine) takeCopy(x *exchange, r *reply, have []*store.Item, class object.Class, moved *int64) (bool, error) {
	m := r.Meta
	dateOnArrival(m, x.peer.RTT/2)
	up := &upstream{meta: m, provenance: provenance{peer: x.peer.ID, confirmed: r.Same}}
	var old *store.Item
	if r.Same {
		i := slices.IndexFunc(have, func(item *store.Item) bool { return item.Meta.Version == m.Version && item.Meta.Variant == m.Variant })
		if i < 0 {
			return false, errPeerBroke
		}
		old = have[i]
	} else {
		body := x.body(r, func(bool) {})
		up.body, up.trailer = tallied{body, moved}, body.ending
	}
	err := e.verify(up, m.Key, old, 0)
	if up.body != nil {
		defer up.body.Close()
	}
	if err != nil {
		return false, err
	}
	var item *store.Item
	if r.Same {
		if m.Asked <= old.Meta.Asked {
			return true, nil
		}
		item, err = e.cfg.Store.Refresh(old, m)
	} else {
		item, err = e.storeCopy(up, class)
	}
	if err != nil {
		return false, err
	}
	return item == nil || e.survives(item), nil
}

// storeCopy reads a body into the store. It returns no item if a newer one is there.
func (e *Engine) storeCopy(up *upstream, class object.Class) (*store.Item, error) {
	m := up.meta
	spool, err := e.spoolAll(up, class, io.Discard)
	if err != nil {
		return nil, err
	}
	defer spool.Close()
	if e.overtaken(m) {
		return nil, nil
	}
	return spool.Commit(m, class)
}

// spoolAll reads a whole body of known length into a new spool, and into also.
func (e *Engine) spoolAll(up *upstream, class object.Class, also io.Writer) (*store.Spool, error) {
	length := up.meta.Length
	if length < 0 || length > e.cfg.MaxObject {
		return nil, store.ErrNoRoom
	}
	spool, err := e.cfg.Store.Spool(length, class)
	if err != nil {
		return nil, err
	}
	buf := e.buffers.Get().(*buffer)
	defer e.buffers.Put(buf)
	n, err := io.CopyBuffer(io.MultiWriter(spool, also), io.LimitReader(up.body, length+1), buf[:])
	if err == nil && n != length {
		err = errPeerBroke
	}
	if err != nil {
		spool.Close()
		return nil, err
	}
	return spool, nil
}
