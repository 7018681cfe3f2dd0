package handover

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const takenService = "handover.taken"

// demoteSurplus moves down a class the copies that a change of homes has left here. A
// passive one moves once its home has the object, and a backup once all of its
// next homes have. It reports whether there may be more to move later.
func (h *Handover) demoteSurplus(ctx context.Context, each func(func(store.Summary))) bool {
	var more atomic.Bool
	var awaited sync.Map // point to *atomic.Int32: its guarantors that have yet to say yes
	s := &offers{h: h, answered: func(e *entry, by recipient, held bool) {
		stored, _ := h.cfg.Store.Stat(e.Point)
		if to, why := h.guarantors(stored); !held || !slices.Contains(to, by.peer) || why != by.why {
			awaited.Delete(e.Point)
			more.Store(true)
		} else if left, ok := awaited.Load(e.Point); ok && left.(*atomic.Int32).Add(-1) == 0 {
			if awaited.Delete(e.Point); h.demote(stored) == object.Backup {
				more.Store(true)
			}
		}
	}}
	each(func(stored store.Summary) {
		to, why := h.guarantors(stored)
		if len(to) == 0 {
			return
		}
		left := new(atomic.Int32)
		left.Store(int32(len(to)))
		awaited.Store(stored.Point, left)
		for _, peer := range to {
			s.add(ctx, peer, why, entry{Point: stored.Point})
		}
	})
	s.flush(ctx)
	return more.Load()
}

// demote moves a copy down, and returns its new class.
func (h *Handover) demote(stored store.Summary) object.Class {
	class := object.Spare
	if stored.Class == object.Passive && h.cfg.Copies > 1 {
		class = object.Backup
	}
	h.cfg.Store.SetClass(stored.Point, class)
	return class
}

// taken is an object that this node, as its home, has got from a peer.
type taken struct {
	peer  string
	point ring.Point
}

// reportTaken tells the peers at once of what misses have taken from them. After a death
// the disks may be nearly full, and those copies would evict sole ones.
func (h *Handover) reportTaken(ctx context.Context) {
	for {
		select {
		case t := <-h.unreported:
			byPeer := map[string][]ring.Point{t.peer: {t.point}}
			for range len(h.unreported) {
				t = <-h.unreported
				byPeer[t.peer] = append(byPeer[t.peer], t.point)
			}
			for peer, points := range byPeer {
				points = slices.DeleteFunc(points, func(p ring.Point) bool { s, _ := h.cfg.Store.Stat(p); return s.Class < object.Passive })
				if len(points) == 0 {
					continue
				}
				ctx, cancel := context.WithTimeout(ctx, relistAfter)
				_, _ = link.Call[bool](ctx, h.cfg.Network, peer, takenService, points) // Otherwise the peer finds out by asking.
				cancel()
			}
		case <-ctx.Done():
			return
		}
	}
}

func (h *Handover) serveTaken(_ context.Context, from string, points []ring.Point) (bool, error) {
	for _, p := range points {
		stored, _ := h.cfg.Store.Stat(p)
		if to, why := h.guarantors(stored); slices.Contains(to, from) && why == forHome && !h.departing() {
			h.demote(stored)
		}
	}
	return true, nil
}

// guarantors returns the peers, if any, whose copies would together let this node's move down,
// and what to ask them. A backup here may be the overflow of any one next home.
func (h *Handover) guarantors(stored store.Summary) (peers []string, why purpose) {
	view := h.view()
	homes := view.Homes(stored.Point, max(1, h.cfg.Copies))
	switch rank := slices.Index(homes, &view.Self); {
	case stored.Class == object.Passive && rank != 0:
		return []string{homes[0].ID}, forHome
	case stored.Class == object.Backup && rank < 0:
		for _, m := range homes[min(1, len(homes)-1):] {
			peers = append(peers, m.ID)
		}
	}
	return peers, forCount
}
