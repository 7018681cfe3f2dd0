package download

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/chain"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// maxTransfers bounds the responses that one download keeps open.
const maxTransfers = 16

// download is one version of one object, for as long as anyone uses it. Slices are
// known by where they start. Methods expect the Manager's lock, unless they say not.
type download struct {
	*Manager
	id      string
	began   object.Instant
	ctx     context.Context
	cancel  context.CancelFunc
	request Request
	// moved counts the bytes that have come from the origin.
	moved atomic.Int64

	users, readers int
	unclaimed      []context.CancelFunc
	transfers      []*transfer
	cuts           map[int64]*cut
	// passed are the slices that have been cut, and may still be on their way to their homes.
	passed map[int64]bool
	// wanted are the slices that someone waits for.
	wanted map[int64]*want
	// refused says that the origin has refused a request of ours.
	refused bool
	// limited is its answer when it asked to be left alone for too long, until rest.
	limited error
	rest    time.Time
	changed chan struct{} // closed on any change, if someone waits
}

type want struct {
	waiting int
	// from is the first slice that their readers lack. Its request may still be on its way.
	from int64
}

func (d *download) notify() {
	if d.changed != nil {
		close(d.changed)
		d.changed = nil
	}
}

// wait unlocks until something changes, or ctx ends, or tick fires.
func (d *download) wait(ctx context.Context, tick <-chan time.Time) {
	if d.changed == nil {
		d.changed = make(chan struct{})
	}
	changed := d.changed
	d.unlocked(func() {
		select {
		case <-changed:
		case <-tick:
		case <-ctx.Done():
		}
	})
}

func (d *download) unlocked(f func()) {
	d.mu.Unlock()
	defer d.mu.Lock()
	f()
}

// leave takes the lock and ends a use. The last ends the download.
func (d *download) leave() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.users--; d.users > 0 {
		return
	}
	if d.downloads[d.id] == d {
		delete(d.downloads, d.id)
	}
	d.cancel()
	for _, c := range d.cuts {
		d.remove(c)
	}
}

// nearest returns the transfer that will reach a slice soonest, or nil.
func (d *download) nearest(start int64) (best *transfer) {
	for _, t := range d.transfers {
		if t.next <= start && start < t.end && t.ctx.Err() == nil && !t.optional() && (best == nil || t.next >= best.next) {
			best = t
		}
	}
	return best
}

// await returns a slice once its bytes have begun to come. It opens a transfer unless
// one is about to get there, and if that is refused falls back on any that will.
func (d *download) await(ctx context.Context, r Request, activity *wire.Activity) (*cut, error) {
	start, moved := r.Slice.Start, d.moved.Load()
	r.From = max(r.From, start-slicing.MaxReadAhead*d.cfg.SliceSize)
	w := cmp.Or(d.wanted[start], &want{from: start - slicing.ReadAhead*d.cfg.SliceSize})
	w.waiting, w.from, d.wanted[start] = w.waiting+1, min(w.from, r.From), w
	defer func() {
		if w.waiting--; w.waiting == 0 {
			delete(d.wanted, start)
			d.notify()
		}
	}()
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	var own, accepted *transfer
	for {
		c := d.cuts[start]
		if c != nil && (c.unspooled || !d.outOfTurn(start, r.From)) {
			c.transfer.demand(start)
			return c, nil
		}
		// A peer's request may outlast the Manager, whose transfers then end as they begin.
		if err := cmp.Or(ctx.Err(), d.ctx.Err()); err != nil {
			return nil, err
		}
		if own != nil && own.err == nil && own.next > start {
			own = nil // It came, and another has collected it.
		}
		t := d.nearest(start)
		switch {
		case c != nil:
		case t == nil && own != nil && own.err != nil:
			return nil, own.err
		case t == nil && accepted != nil && !accepted.opened && origin.IsFailure(accepted.err):
			return nil, accepted.err
		case t != nil && t == accepted:
		case t != nil && (own != nil || d.refused || d.onItsWay(ctx, t, r)):
			accepted = t
			t.demand(start)
			continue
		case d.cuts[start] != nil, t != d.nearest(start):
			continue // onItsWay unlocked.
		case time.Now().Before(d.rest):
			return nil, d.limited
		case !d.opening(start):
			own = d.open(ctx, r)
			continue
		}
		d.wait(ctx, tick.C)
		if now := d.moved.Load(); now != moved {
			moved = now
			activity.Progress()
		}
	}
}

// outOfTurn reports a slice that a crowd is better given later, because its reader waits for
// an earlier one. The links between the nodes have no room for both.
func (d *download) outOfTurn(start, from int64) bool {
	if d.readers < chain.Crowd {
		return false
	}
	for awaited := range d.wanted {
		if from <= awaited && awaited < start && d.cuts[awaited] == nil {
			return true
		}
	}
	return false
}

// opening reports a request that the origin has yet to answer, and that a slice had better
// wait for: it may come to cover the slice, or is being refused.
func (d *download) opening(start int64) bool {
	return slices.ContainsFunc(d.transfers, func(t *transfer) bool {
		return !t.opened && !t.optional() && (t.retrying || start < t.first && t.first-start <= slicing.ReadAhead*d.cfg.SliceSize)
	})
}
