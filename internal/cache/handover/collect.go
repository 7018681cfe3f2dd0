package handover

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/replica"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	lookEvery = 500 * time.Millisecond
	// relistAfter is when a peer is asked again, for what it was still fetching
	// as the home when it gave its list.
	relistAfter = 3 * time.Second
	// grace is how long a lost peer has to return before its partition is copied.
	grace = 30 * time.Second
	// inventoryLifetime is how long misses go to a peer for what couldn't be copied.
	inventoryLifetime = 24 * time.Hour
	// A passive object is copied only into free room: this much of the disk or less.
	fullShare = 0.9
)

var (
	errNoRoom   = errors.New("the store is full")
	errNoBudget = errors.New("the minute's bandwidth is spent")
)

// Run follows the view until the context ends, with a collector for each peer.
func (h *Handover) Run(ctx context.Context) {
	type collector struct {
		stop context.CancelFunc
		done chan struct{}
	}
	collectors := map[string]collector{}
	var running sync.WaitGroup
	defer running.Wait()
	ticker := time.NewTicker(lookEvery)
	defer ticker.Stop()
	for earlier := h.cfg.Network.View().Partition(""); ctx.Err() == nil; {
		view := h.cfg.Network.View()
		now := view.Partition("")
		restarted := map[string]bool{}
		for id, c := range collectors {
			_, live := view.Peer(id)
			if live && !now.Exceeds(earlier) {
				continue
			}
			c.stop()
			<-c.done
			delete(collectors, id)
			if restarted[id] = live; !live {
				h.inventories.Delete(id)
			}
		}
		for _, m := range view.Peers {
			if _, ok := collectors[m.ID]; !ok {
				ctx, stop := context.WithCancel(ctx)
				c, wait := collector{stop, make(chan struct{})}, time.Duration(0)
				if restarted[m.ID] {
					wait = grace
				}
				collectors[m.ID] = c
				running.Go(func() {
					defer close(c.done)
					h.collect(ctx, m.ID, now, wait)
				})
			}
		}
		earlier = now
		select {
		case <-ticker.C:
		case <-h.look:
		case <-ctx.Done():
		}
	}
}

// collect learns what a peer holds of a partition, and after a wait copies it.
func (h *Handover) collect(ctx context.Context, peer string, part ring.Partition, wait time.Duration) {
	first, err := h.list(ctx, peer, listRequest{Partition: part})
	held := newInventory(part, first)
	if err == nil { // Otherwise the peer may still have anything.
		h.inventories.Store(peer, held)
	}
	if !sleep(ctx, relistAfter) {
		return
	}
	more, _ := h.list(ctx, peer, listRequest{Partition: part, Recent: err == nil})
	held = newInventory(part, append(more, held.queue()...))
	h.inventories.Store(peer, held)
	if !sleep(ctx, wait) {
		return
	}
	for _, e := range held.queue() {
		select {
		case h.turn <- struct{}{}:
		case <-ctx.Done():
			return
		}
		// An entry that can't be copied stays, and is still asked for on a miss.
		if found := held.find(e.Point); found != nil && (!h.cfg.Network.View().IsHome(e.Point) || h.take(ctx, peer, &e, 0) == nil) {
			held.settle(found)
		}
		<-h.turn
	}
	if held.outstanding.Load() == 0 || sleep(ctx, inventoryLifetime) {
		h.inventories.Store(peer, &inventory{partition: part})
	}
}

// take copies what a peer has at a point. It returns nil if nothing more is to be
// had from there. With a limit on the wait for the budget, the copy is urgent.
func (h *Handover) take(ctx context.Context, peer string, e *entry, limit time.Duration) error {
	if !h.lacks(e) {
		return nil
	}
	if s := h.cfg.Store.Stats(); !e.Placed && float64(s.DiskUsed)+float64(e.Size) > fullShare*float64(s.DiskLimit) {
		return errNoRoom
	}
	waiting, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	urgent := limit > 0
	giveUp := time.AfterFunc(limit, func() {
		if urgent {
			cancel(errNoBudget)
		}
	})
	defer giveUp.Stop()
	begun := false
	err := h.cfg.Copy(waiting, peer, e.Size, urgent, func(reserved int64) (moved int64, err error) {
		giveUp.Stop()
		defer giveUp.Reset(limit)
		if !begun && !h.lacks(e) {
			return 0, nil // A miss brought it while we waited.
		}
		begun = true
		keys, err := link.Call[[]string](ctx, h.cfg.Network, peer, keysService, e.Point)
		for _, key := range keys {
			// Pull sets the class, and which objects are placed is the policy's affair.
			stored, _ := h.cfg.Store.Stat(e.Point)
			n, failure := h.cfg.Engine.Pull(ctx, key, peer, max(stored.Class, object.Passive), reserved-moved)
			if moved += n; failure == nil {
				h.taken.Add(1)
			} else if !errors.Is(failure, replica.ErrNoCopy) {
				err = failure
			}
		}
		h.takenBytes.Add(moved)
		return moved, err
	})
	if err != nil && waiting.Err() != nil {
		return context.Cause(waiting)
	}
	return err
}

// sleep reports whether the context is still live afterwards.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
