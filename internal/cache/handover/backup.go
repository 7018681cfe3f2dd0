package handover

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// New objects gather for offerEvery. Beyond maxFresh of them, a scan finds them.
	offerEvery = time.Second
	maxFresh   = 1 << 16
	// The whole store is offered after each change of members, and every rescanEvery
	// in case room has come free. After a failure it is offered again in firstRetry,
	// and then at twice the interval each time.
	rescanEvery = 6 * time.Hour
	firstRetry  = 10 * time.Second
)

// backups is what the node has yet to offer to the next homes.
type backups struct {
	wake chan struct{}
	// turn is held while the node takes a backup, so that they queue here and not
	// ahead of replicas in the budget.
	turn chan struct{}

	mu    sync.Mutex
	fresh []ring.Point
	// due is when to offer the whole store, or zero. changes counts the changes of members.
	due     time.Time
	changes int
}

func (b *backups) add(p ring.Point) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.fresh) < maxFresh {
		b.fresh = append(b.fresh, p)
	} else {
		b.due = time.Now()
	}
	signal(b.wake)
}

// rescanAt has the whole store offered, once the peers have had time to take what
// they are home to, and no sooner than a time.
func (b *backups) rescanAt(calm time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.changes++
	b.due = time.Now().Add(max(time.Until(calm), 0) + 2*relistAfter)
	signal(b.wake)
}

func (b *backups) state() (due time.Time, changes int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.due, b.changes
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// backUp offers new objects as they come, and the whole store when that is due.
func (h *Handover) backUp(ctx context.Context) {
	b, retry := &h.backups, firstRetry
	b.rescanAt(time.Time{})
	for sleep(ctx, offerEvery) {
		due, changes := b.state()
		var declined []entry
		s := &offers{h: h, answered: func(e *entry, by recipient, held bool) {
			if h.demote(e, by.why, held); by.why == forZone && !held {
				b.mu.Lock()
				defer b.mu.Unlock()
				declined = append(declined, *e)
			}
		}}
		scan := !due.After(time.Now())
		b.mu.Lock()
		fresh := b.fresh
		if b.fresh = nil; scan {
			b.due = time.Now().Add(rescanEvery)
		}
		b.mu.Unlock()
		for _, p := range fresh {
			if stored, ok := h.cfg.Store.Stat(p); ok {
				h.offerCopies(ctx, s, stored, true)
			}
		}
		if scan {
			h.cfg.Store.Each(func(stored store.Summary) bool {
				h.offerCopies(ctx, s, stored, false)
				_, now := b.state()
				return ctx.Err() == nil && now == changes
			})
		}
		s.flush(ctx)
		h.keepInZone(ctx, s, declined)

		b.mu.Lock()
		if again := time.Now().Add(retry); s.err() != nil && again.Before(b.due) {
			b.due, retry = again, min(2*retry, rescanEvery)
		} else if scan && s.err() == nil {
			retry = firstRetry
		}
		due = b.due
		b.mu.Unlock()
		select {
		case <-b.wake:
		case <-time.After(time.Until(due)):
		case <-ctx.Done():
		}
	}
}

// offerCopies offers an object to its next homes, if this node is its home. If
// not, it asks the home whether a passive copy is still needed.
func (h *Handover) offerCopies(ctx context.Context, s *offers, stored store.Summary, changed bool) {
	view, e := h.view(), entryOf(stored)
	homes := view.Homes(e.Point, max(1, h.cfg.Copies))
	if homes[0] != &view.Self {
		if stored.Class == object.Passive {
			s.add(ctx, homes[0], forHome, e)
		}
		return
	}
	if stored.Class == object.Backup && h.cfg.Network.View().Zoned() {
		return // It is kept for another zone.
	}
	e.Recent = changed
	if far := h.farBackup(e.Point); far != nil {
		s.add(ctx, far, forZone, e)
		homes = homes[:min(len(homes), h.cfg.Copies-1)]
	}
	for _, next := range homes[1:] {
		s.add(ctx, next, forBackup, e)
	}
}

// demote moves a passive copy down once its home is known to have the object.
func (h *Handover) demote(e *entry, why purpose, held bool) {
	view := h.view()
	if stored, ok := h.cfg.Store.Stat(e.Point); !ok || !held || why != forHome || stored.Class != object.Passive {
		return
	}
	switch rank := slices.Index(view.Homes(e.Point, max(1, h.cfg.Copies)), &view.Self); {
	case rank < 0:
		h.cfg.Store.SetClass(e.Point, object.Spare)
	case rank > 0:
		h.cfg.Store.SetClass(e.Point, object.Backup)
	}
}

// takeBackup takes one backup at a time, and only while no replica waits.
func (h *Handover) takeBackup(ctx context.Context, peer string, e *entry, copier Copier) error {
	return h.take(ctx, peer, e, object.Backup, func(ctx context.Context, peer string, size int64, urgent bool, move func(int64) (int64, error)) error {
		select {
		case h.backups.turn <- struct{}{}:
			defer func() { <-h.backups.turn }()
		case <-ctx.Done():
			return ctx.Err()
		}
		for h.cfg.Busy() && sleep(ctx, YieldEvery) {
		}
		return copier(ctx, peer, size, urgent, move)
	})
}
