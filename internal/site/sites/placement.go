package sites

import (
	"cmp"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
	planner "github.com/cobweb-proxy/cobweb/replication/site"
)

// Entry is what a plan says about one key, on one node.
type Entry struct {
	// Holders are the IDs of the nodes that hold the object, and Mine is set if
	// this node is among them.
	Holders []string
	Mine    bool
	// Wanted asks the home to keep what it fetches, for the holders to collect.
	Wanted bool
	// Caches asks this node to keep what its own clients ask for.
	Caches bool
}

// Placement lays site plans over the cluster's own policy, which keeps its say in
// all that they leave open. Live and simulated nodes both use it.
type Placement struct {
	lookup.Placement
	View func() *ring.View
	// Find looks up a URL's key. One that is in no site has the zero Entry.
	Find func(key string) Entry
}

// maxHolders is how many holders are asked before the ordinary route.
const maxHolders = 3

// Route sends a client's request to the nearest holders in its zone first. A relayed request
// has been to them already. Among zones, the home asks those of any zone before the origin.
func (p Placement) Route(key string, point ring.Point, relayed bool) []ring.Hop {
	route, view := p.Placement.Route(key, point, relayed), p.View()
	if !view.Zoned() || !view.Local().IsHome(point) || !view.InHomeZone(ring.PointOf(object.URLOf(key)), point) {
		if view = view.Local(); relayed {
			return route
		}
	}
	holders := nearest(view, p.Find(object.URLOf(key)).Holders)
	if len(holders) == 0 {
		return route
	}
	var hops []ring.Hop
	for _, m := range holders {
		hops = append(hops, ring.Hop{Member: m, StoredOnly: true})
	}
	return append(hops, route...)
}

// nearest returns up to maxHolders live peers among the given nodes, by round-trip time.
func nearest(view *ring.View, ids []string) []ring.Member {
	var members []ring.Member
	for _, id := range ids {
		if m, ok := view.Peer(id); ok {
			members = append(members, m)
		}
	}
	// Equally near holders are told apart by position, which spreads the askers.
	slices.SortFunc(members, func(a, b ring.Member) int {
		self := view.Self.Position
		return cmp.Or(cmp.Compare(a.RTT, b.RTT), cmp.Compare(self.Distance(a.Position), self.Distance(b.Position)))
	})
	return members[:min(len(members), maxHolders)]
}

// Keep makes the node's share Placed however it arrives.
func (p Placement) Keep(key string, point ring.Point, size int64, role lookup.Role) (object.Class, bool) {
	entry := p.Find(object.URLOf(key))
	if entry.Mine {
		return object.Placed, true
	}
	if class, keep := p.Placement.Keep(key, point, size, role); keep && (class > object.Spare || !entry.Caches) {
		return class, true
	}
	return object.Passive, role == lookup.Fetcher && entry.Wanted || role == lookup.Asker && entry.Caches
}

// Fit plans for real stores, where an object takes more than its body. limits is
// what each node's share may take of its store, and is no less than its room. If the
// plan that `cobweb plan` would print takes more, the objects are sized as stored.
func Fit(p *siteplan.Problem, policy siteplan.Policy, limits []int64) (*siteplan.Plan, error) {
	plan, err := planner.Plan(p, policy)
	if err != nil {
		return nil, err
	}
	stored := *p.Graph
	stored.Sizes = slices.Clone(stored.Sizes)
	for o, size := range stored.Sizes {
		stored.Sizes[o] = store.Charge(size)
	}
	for node, share := range plan.Shares {
		if stored.BytesOf(share) > limits[node] {
			tight := *p
			tight.Graph = &stored
			return planner.Plan(&tight, policy)
		}
	}
	return plan, nil
}
