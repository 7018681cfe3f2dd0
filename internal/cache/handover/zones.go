package handover

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Objects leave their zone unasked in two cases: as backups, where Config.ZoneBandwidth
// allows, and when the zone's last node retires. They go to the zone that would be their
// home zone without this one.

// view is the ring of the node's own zone.
func (h *Handover) view() *ring.View { return h.cfg.Network.View().Local() }

// backupView has the members that may hold this node's backups.
func (h *Handover) backupView() *ring.View {
	if h.cfg.ZoneBandwidth > 0 {
		return h.cfg.Network.View()
	}
	return h.view()
}

// nextZoneHome returns a stored object's home in the zone that it would go to, or nil if there
// is none. It also reports whether this zone is the object's home zone.
func (h *Handover) nextZoneHome(p ring.Point) (next *ring.Member, inHomeZone bool) {
	view := h.cfg.Network.View()
	if !view.Zoned() {
		return nil, true
	}
	whole := p
	if keys := h.cfg.Store.Keys(p); len(keys) > 0 {
		whole = ring.PointOf(object.URLOf(keys[0]))
	}
	ranked := view.HomeZones(whole, p)
	i := slices.IndexFunc(ranked, func(z *ring.Zone) bool { return z.Name != view.Self.Zone })
	if i < 0 {
		return nil, true
	}
	return ranked[i].Homes(p, 1)[0], i > 0
}

// farBackup returns the node of another zone that is offered an object's backup first, or
// nil. Outside its home zone, an object is a second copy already.
func (h *Handover) farBackup(p ring.Point) *ring.Member {
	if h.cfg.ZoneBandwidth > 0 && h.cfg.Copies > 1 {
		if next, inHomeZone := h.nextZoneHome(p); inHomeZone {
			return next
		}
	}
	return nil
}

// farBudget is what backups from other zones may still take.
type farBudget struct {
	mu    sync.Mutex
	meter *budget.Meter
	began time.Time
}

// limit makes a Copier refuse what the budget has no room for now.
func (b *farBudget) limit(next Copier) Copier {
	return func(ctx context.Context, peer string, size int64, urgent bool, move func(int64) (int64, error)) error {
		return next(ctx, peer, size, urgent, func(reserved int64) (int64, error) {
			b.mu.Lock()
			admitted := b.meter.Begin(time.Since(b.began), reserved, true)
			b.mu.Unlock()
			if !admitted {
				return 0, errNoRoom
			}
			moved, err := move(reserved)
			b.mu.Lock()
			defer b.mu.Unlock()
			b.meter.End(time.Since(b.began), reserved, moved)
			return moved, err
		})
	}
}

// takeFarBackup takes a backup from another zone. The home often has the object only
// because this node asked for it, so a reply that is still crossing is waited for.
func (h *Handover) takeFarBackup(ctx context.Context, peer string, e *entry, copier Copier) error {
	for now := object.Now(); h.cfg.Engine.Fetching(e.Point, now) && sleep(ctx, YieldEvery); {
	}
	return h.takeBackup(ctx, peer, e, 0, h.far.limit(copier))
}

// keepInZone offers the next home in this zone a backup that another zone didn't take.
func (h *Handover) keepInZone(ctx context.Context, s *offers, e entry) {
	if homes := h.view().Homes(e.Point, h.cfg.Copies); len(homes) == h.cfg.Copies {
		s.add(ctx, homes[len(homes)-1].ID, forBackup, e)
	}
}
