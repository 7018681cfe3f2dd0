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
	// A copy that nobody waits for leaves 1/margin of the disk for new arrivals. A
	// backup makes way for those, and leaves only enough for its header.
	margin, backupMargin = 50, 500
)

// HasRoom reports whether a store can take a copy in a class without evicting any
// of that class.
func HasRoom(s interface{ Room(object.Class) int64 }, disk, size int64, class object.Class) bool {
	if class == object.Backup {
		return size < s.Room(object.Spare)-disk/backupMargin
	}
	return size < s.Room(class-1)-disk/margin
}

// Run follows the view until the context ends.
func (h *Handover) Run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { h.backUp(ctx) })
	running.Go(func() { h.reportTaken(ctx) })
	ticker := time.NewTicker(lookEvery)
	defer ticker.Stop()
	var calm time.Time // when the last peer to be lost has had its grace
	earlier := h.backupView()
	stop := h.collectAll(ctx, earlier.Local(), calm)
	for {
		select {
		case <-ticker.C:
		case <-h.look:
		case <-ctx.Done():
			stop()
			return
		}
		now := h.backupView()
		if now.Epoch() == earlier.Epoch() {
			continue
		}
		if slices.ContainsFunc(earlier.Peers, func(m ring.Member) bool { return m.Stores() && gone(&m, now) }) {
			calm = time.Now().Add(Grace)
		}
		h.backups.rescanAt(calm)
		if before, view := earlier.Local(), now.Local(); view.Epoch() != before.Epoch() {
			h.views.Store(&[2]*ring.View{before, view})
			stop()
			stop = h.collectAll(ctx, view, calm)
			h.promote(before, view)
		}
		earlier = now
	}
}

func gone(m *ring.Member, from *ring.View) bool {
	_, live := from.Peer(m.ID)
	return !live && m.ID != from.Self.ID
}

// promote moves up a class the copies that may now be the only ones: any in the node's
// partition, and the backups of a home that is gone.
func (h *Handover) promote(earlier, now *ring.View) {
	part := now.Partition("")
	h.cfg.Store.Each(func(s store.Summary) bool {
		if s.Class < object.Passive && part.Contains(s.Point) || s.Class == object.Backup && gone(earlier.Closest(s.Point), now) {
			h.cfg.Store.SetClass(s.Point, object.Passive)
		}
		return true
	})
}

// collectAll collects from each peer of a view, until stop is called.
func (h *Handover) collectAll(ctx context.Context, view *ring.View, calm time.Time) (stop func()) {
	for id := range h.inventories.Range {
		if _, live := view.Peer(id.(string)); !live {
			h.inventories.Delete(id)
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	part := view.Partition("")
	for _, m := range view.Peers {
		if m.Stores() {
			running.Go(func() { h.collect(ctx, m.ID, scope{part, m.Entry}, calm) })
		}
	}
	return func() { cancel(); running.Wait() }
}

// collect learns what a peer holds of the node's partition, and copies it no sooner than a time.
func (h *Handover) collect(ctx context.Context, peer string, of scope, calm time.Time) {
	first, err := h.list(ctx, peer, listRequest{Partition: of.part})
	held := newInventory(of, first)
	if err == nil { // Otherwise the peer may still have anything.
		h.inventories.Store(peer, held)
	}
	if !sleep(ctx, relistAfter) {
		return
	}
	more, _ := h.list(ctx, peer, listRequest{Partition: of.part, Recent: err == nil})
	if ctx.Err() != nil {
		return
	}
	held = newInventory(of, append(more, held.queue()...))
	h.inventories.Store(peer, held)
	if !sleep(ctx, time.Until(calm)) {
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
		h.inventories.Store(peer, &inventory{scope: of})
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
