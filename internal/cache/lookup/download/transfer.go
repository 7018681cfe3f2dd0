package download

import (
	"context"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// transfer cuts a run of slices from one connection to the origin, in order, as they
// are asked for. In between it hardly reads, so the reader sets the pace.
type transfer struct {
	d      *download
	ctx    context.Context
	cancel context.CancelFunc
	// from is its goroutine's own. The fields after meter are under the Manager's lock.
	from  response
	meter meter

	// It has the slices from first up to end, of which next is the next to be cut.
	first, next, end int64
	// target is the last slice that has been asked of it. Those before ahead it cuts unasked.
	target, ahead             int64
	opened, retrying, cutting bool
	// unspooled says that the last slice found no room.
	unspooled bool
	// asked is when target last moved, and gap how long that took.
	asked time.Time
	gap   time.Duration
	err   error
	// parent is the transfer that it helps. helped says that it has had its own helpers.
	parent *transfer
	helped bool
}

// newTransfer makes a transfer known, so that others wait for it. start runs it.
func (d *download) newTransfer(start, limit int64) *transfer {
	size := d.cfg.SliceSize
	t := &transfer{d: d, first: start, next: start, end: min((limit+size-1)/size*size, d.request.Slice.Whole), target: -1}
	t.ctx, t.cancel = context.WithCancel(d.ctx)
	if len(d.transfers) >= maxTransfers {
		if i := slices.IndexFunc(d.transfers, func(t *transfer) bool { return t.idle() && t.ctx.Err() == nil }); i >= 0 {
			d.transfers[i].cancel()
		}
	}
	d.transfers = append(d.transfers, t)
	return t
}

// optional reports a helper that nothing depends on yet.
func (t *transfer) optional() bool { return t.parent != nil && !t.opened }

func (t *transfer) idle() bool {
	return t.opened && t.next > t.target && (!t.cutting || t.next-t.d.cfg.SliceSize > max(t.target, t.ahead))
}

func (d *download) start(t *transfer) {
	if !d.cfg.Spawn(t.run) {
		t.cancel()
		go t.run() // It ends at once.
	}
}

func (t *transfer) run() {
	d := t.d
	var err error
	if t.from.body == nil {
		err = t.reopen(t.first)
	}
	d.mu.Lock()
	t.opened = err == nil
	for d.notify(); err == nil && t.next < t.end; {
		if err = t.ctx.Err(); err == nil {
			err = t.step()
		}
	}
	t.err, d.transfers = err, slices.DeleteFunc(d.transfers, func(other *transfer) bool { return other == t })
	d.notify()
	d.mu.Unlock()
	t.from.close()
	t.cancel()
}

// step cuts or skips one slice, or waits for a reason to.
func (t *transfer) step() error {
	d, start, size := t.d, t.next, t.d.cfg.SliceSize
	wanted := int64(-1)
	for w := range d.wanted {
		if w <= t.target && (wanted < 0 || w < wanted) && d.cuts[w] == nil && d.nearest(w) == t {
			wanted = w
		}
	}
	switch {
	case wanted < 0 && (start >= t.ahead || d.spooled.Load() >= d.cfg.Ahead/size):
		if !t.mayTrickle() {
			d.wait(t.ctx, nil)
			return nil
		}
		if pause := trickleAfter - time.Since(t.asked); pause > 0 {
			d.wait(t.ctx, time.After(pause))
			return nil
		}
	case d.cuts[start] != nil, start >= t.ahead && wanted >= 0 && start < d.wanted[wanted].from:
		t.next += size // Its bytes are dropped on the way to the next.
		d.notify()
		return nil
	}
	for _, helper := range d.transfers {
		if helper.optional() && helper.parent == t && helper.first <= start {
			helper.cancel() // It is too late, and the origin may be queueing it behind this one.
		}
	}
	err := t.cut(d.request.part(start, start+size), d.request.Key)
	if d.notify(); err == nil {
		t.considerParallel()
	}
	return err
}

// cut moves one slice into a spool. Without room for that its first reader takes it
// from the connection, and cut waits for that to end.
func (t *transfer) cut(s *object.Slice, key string) error {
	d, length := t.d, s.End-s.Start
	in, taken := &sliceBody{t: t, at: s.Start, end: s.End}, make(chan struct{})
	c := &cut{transfer: t, start: s.Start, meta: &object.Meta{
		Key: s.Key(key), Status: http.StatusPartialContent, Header: http.Header{}, Length: length, Version: uint64(t.from.asked) | 1,
		Born: t.from.asked, Asked: t.from.asked, Source: t.from.source,
	}}
	p := &body.Pump{
		Source: body.Source{Body: in}, Length: length, Limit: length, Ended: func() {},
		Commit: func(int64) *object.Meta { return c.meta }, Done: func() { close(taken) },
	}
	t.cutting = true
	t.meter.begin(length)
	defer func() { t.cutting = false; t.meter.end() }()
	d.unlocked(func() {
		spool, refusal := d.cfg.Store.Spool(length, object.Passive)
		if refusal != nil {
			spool, _ = d.cfg.Store.Spool(0, object.Passive) // An empty one needs no room.
			p.Limit = 0
		}
		c.fill = p.Start(d.cfg.Buffers, spool)
	})
	c.unspooled = p.Limit == 0
	t.next += d.cfg.SliceSize // Not before, or a waiter would take the slice for passed.
	d.add(c)
	d.unlocked(func() {
		for !p.Step() {
			t.trickle(s.Start)
		}
	})
	if t.unspooled = p.Overflowed(); t.unspooled {
		t.ahead = 0
		d.handOff(t.ctx, c, taken)
	}
	if in.err != nil {
		d.remove(c)
	}
	return in.err
}

// sliceBody is the part of a transfer that is one slice.
type sliceBody struct {
	t       *transfer
	at, end int64
	err     error
}

func (b *sliceBody) Read(p []byte) (n int, err error) {
	if b.at == b.end {
		return 0, io.EOF
	}
	n, b.err = b.t.readAt(p[:min(int64(len(p)), b.end-b.at)], b.at)
	b.at += int64(n)
	return n, b.err
}

func (b *sliceBody) Close() error { return nil }
