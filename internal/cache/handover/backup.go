package handover

import (
	"context"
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

// backUp offers new objects as they come, and the whole store when that is due. After a
// change of members it looks for surplus copies, less and less often, while any may become so.
func (h *Handover) backUp(ctx context.Context) {
	b, retry := &h.backups, firstRetry
	var nextDemotion time.Time
	demoteEvery, seen := offerEvery, 0
	b.rescanAt(time.Time{})
	for sleep(ctx, offerEvery) {
		due, changes := b.state()
		scan := !due.After(time.Now())
		b.mu.Lock()
		fresh := b.fresh
		if b.fresh = nil; scan {
			b.due, nextDemotion = time.Now().Add(rescanEvery), time.Now()
		}
		b.mu.Unlock()
		if changes != seen {
			seen, nextDemotion, demoteEvery = changes, time.Now(), offerEvery
		}
		// each visits the store, unless the members change.
		each := func(visit func(store.Summary)) {
			h.cfg.Store.Each(func(stored store.Summary) bool {
				visit(stored)
				_, now := b.state()
				return ctx.Err() == nil && now == changes
			})
		}
		if !nextDemotion.IsZero() && !nextDemotion.After(time.Now()) {
			if nextDemotion = (time.Time{}); h.demoteSurplus(ctx, each) {
				nextDemotion, demoteEvery = time.Now().Add(demoteEvery), min(2*demoteEvery, rescanEvery)
			}
		}
		r := h.newRound()
		for _, p := range fresh {
			if stored, ok := h.cfg.Store.Stat(p); ok {
				r.offer(ctx, stored, true)
			}
		}
		if scan {
			each(func(stored store.Summary) { r.offer(ctx, stored, false) })
		}
		r.settle(ctx)

		b.mu.Lock()
		if again := time.Now().Add(retry); r.err() != nil && again.Before(b.due) {
			b.due, retry = again, min(2*retry, rescanEvery)
		} else if scan && r.err() == nil {
			retry = firstRetry
		}
		due = b.due
		b.mu.Unlock()
		if !nextDemotion.IsZero() && nextDemotion.Before(due) {
			due = nextDemotion
		}
		select {
		case <-b.wake:
		case <-time.After(time.Until(due)):
		case <-ctx.Done():
		}
	}
}

// takeBackup takes one backup at a time, only while no replica waits, and only if a new
// one leaves so many bytes of room.
func (h *Handover) takeBackup(ctx context.Context, peer string, e *entry, reserve int64, copier Copier) error {
	return h.take(ctx, peer, e, object.Backup, func(ctx context.Context, peer string, size int64, urgent bool, move func(int64) (int64, error)) error {
		select {
		case h.backups.turn <- struct{}{}:
			defer func() { <-h.backups.turn }()
		case <-ctx.Done():
			return ctx.Err()
		}
		if _, here := h.cfg.Store.Stat(e.Point); !here && !HasRoom(h.cfg.Store, h.cfg.Store.Stats().DiskLimit, size+reserve, object.Backup) {
			return errNoRoom
		}
		for h.cfg.Busy() && sleep(ctx, YieldEvery) {
		}
		return copier(ctx, peer, size, urgent, move)
	})
}
