package pin

import (
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// placement gives pins their say in a lookup.
type placement struct {
	lookup.Placement
	m *Manager
}

// Wrap adds pins to a policy.
func (m *Manager) Wrap(policy lookup.Placement) lookup.Placement { return placement{policy, m} }

// Route asks the keepers, and the node that was one before the last join, before the request
// goes to the origin or to a node that knows no pins.
func (p placement) Route(key string, point ring.Point, relayed bool) []ring.Hop {
	route := p.Placement.Route(key, point, relayed)
	if !p.m.Table.Has(key) {
		return route
	}
	view := p.m.view()
	var hops []ring.Hop
	for _, keeper := range homes(view, catalog.Piece{Point: point, Whole: ring.PointOf(object.URLOf(key))}, copies+1) {
		if keeper != &view.Self && !slices.ContainsFunc(route, func(hop ring.Hop) bool { return hop.StoredOnly && hop.ID == keeper.ID }) {
			hops = append(hops, ring.Hop{Member: *keeper, StoredOnly: true})
		}
	}
	at := slices.IndexFunc(route, func(hop ring.Hop) bool { return !hop.StoredOnly && hop.Cards[topic] == nil })
	if at < 0 {
		at = len(route)
	}
	return slices.Concat(route[:at], hops, route[at:])
}

// Keep stores a piece that room is set aside for, whatever else has to go.
func (p placement) Keep(key string, point ring.Point, size int64, role lookup.Role) (object.Class, bool) {
	if p.m.claims.has(point) {
		return object.Placed, true
	}
	return p.Placement.Keep(key, point, size, role)
}

// Observe has a pass look at an object that may have changed.
func (p placement) Observe(a lookup.Arrival) {
	if (!a.Renewed || a.Changed) && p.m.claims.has(a.Point) && !object.IsSlice(a.Key) && !object.IsNamed(a.Key) {
		p.m.changes.Add(1)
	}
	p.Placement.Observe(a)
}
