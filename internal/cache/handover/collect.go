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
	lookEvery = 500 * time.Millisecond
	// relistAfter is when a peer is asked again, for what it was still fetching
	// as the home when it gave its list.
	relistAfter = 3 * time.Second
	// Grace is how long a lost peer has to return before its partition is copied.
	Grace = 30 * time.Second
	// inventoryLifetime is how long misses go to a peer for what couldn't be copied.
	inventoryLifetime = 24 * time.Hour
	// A copy that nobody waits for leaves 1/margin of the disk for new arrivals.
	margin = 50
)

// HasRoom reports whether a store can take a copy in a class without evicting any
// of that class.
func HasRoom(s interface{ Room(object.Class) int64 }, disk, size int64, class object.Class) bool {
	return size < s.Room(class-1)-disk/margin
}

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
	running.Go(func() { h.backUp(ctx) })
	var calm time.Time // when the last peer to be lost has had its grace
	for holders, earlier := h.backupView(), h.view(); ctx.Err() == nil; {
		members := h.backupView()
		view := members.Local()
		now := view.Partition("")
		grown := now.Exceeds(earlier.Partition(""))
		if anyLost(holders, members) {
			calm = time.Now().Add(Grace)
		}
		changed := grown || anyLost(earlier, view) || len(view.Peers) != len(collectors) || earlier.Partition("").Exceeds(now)
		if changed {
			h.views.Store(&[2]*ring.View{earlier, view})
		}
		if changed || anyLost(holders, members) || len(members.Peers) != len(holders.Peers) {
			h.backups.rescanAt(calm)
		}
		restarted := map[string]bool{}
		for id, c := range collectors {
			_, live := view.Peer(id)
			if live && !grown {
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
					wait = time.Until(calm)
				}
				collectors[m.ID] = c
				running.Go(func() {
					defer close(c.done)
					h.collect(ctx, m.ID, now, wait)
				})
			}
		}
		if holders, earlier = members, view; grown {
			h.promote(now)
		}
		select {
		case <-ticker.C:
		case <-h.look:
		case <-ctx.Done():
		}
	}
}

// anyLost reports whether a peer has gone from one view to the next.
func anyLost(earlier, later *ring.View) bool {
	return slices.ContainsFunc(earlier.Peers, func(m ring.Member) bool { _, live := later.Peer(m.ID); return !live })
}

// promote moves the spare copies of a partition up a class, since they may now be the only ones.
func (h *Handover) promote(part ring.Partition) {
	h.cfg.Store.Each(func(s store.Summary) bool {
		if s.Class < object.Passive && part.Contains(s.Point) {
			h.cfg.Store.SetClass(s.Point, object.Passive)
		}
		return true
	})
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
		if found := held.find(e.Point); found != nil && (!h.view().IsHome(e.Point) || h.takeOver(ctx, peer, &e) == nil) {
			held.settle(found)
		}
		<-h.turn
	}
	if held.outstanding.Load() == 0 || sleep(ctx, inventoryLifetime) {
		h.inventories.Store(peer, &inventory{partition: part})
	}
}

// takeOver copies an object whose home this node has become, and offers it on.
func (h *Handover) takeOver(ctx context.Context, peer string, e *entry) error {
	err := h.take(ctx, peer, e, object.Passive, h.cfg.Copy)
	if err == nil {
		h.backups.add(e.Point)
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
