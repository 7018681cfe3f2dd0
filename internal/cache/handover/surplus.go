package handover

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// demoteSurplus moves down a class the copies that a change of homes has left here. A
// passive one moves once its home has the object, and a backup once the last of its
// next homes has. It reports whether there may be more to move later.
func (h *Handover) demoteSurplus(ctx context.Context, each func(func(store.Summary))) bool {
	var more atomic.Bool
	s := &offers{h: h, answered: func(e *entry, by recipient, held bool) {
		stored, _ := h.cfg.Store.Stat(e.Point)
		if to, why := h.guarantor(stored); !held || to != by.peer || why != by.why {
			more.Store(true)
		} else if why == forHome && h.cfg.Copies > 1 {
			h.cfg.Store.SetClass(e.Point, object.Backup)
			more.Store(true)
		} else {
			h.cfg.Store.SetClass(e.Point, object.Spare)
		}
	}}
	each(func(stored store.Summary) {
		if to, why := h.guarantor(stored); to != "" {
			s.add(ctx, to, why, entry{Point: stored.Point})
		}
	})
	s.flush(ctx)
	return more.Load()
}

// guarantor returns the peer, if any, whose copy would let this node's move down, and what to ask it.
func (h *Handover) guarantor(stored store.Summary) (peer string, why purpose) {
	view := h.view()
	homes := view.Homes(stored.Point, max(1, h.cfg.Copies))
	switch rank := slices.Index(homes, &view.Self); {
	case stored.Class == object.Passive && rank != 0:
		return homes[0].ID, forHome
	case stored.Class == object.Backup && rank < 0:
		return homes[len(homes)-1].ID, forCount
	}
	return "", 0
}
