package ring

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// Each zone is a ring of its own, in which every point has a home: its zone home. One
// zone is the object's home zone, and the zone home there is the home of the cluster.

// ZoneCapacityTopic names the card that holds the disks of a member's whole zone. In a
// large ring, the nodes of other zones know too few of its members to add them up.
const ZoneCapacityTopic = "zone-capacity"

// Zone is what a node knows of the members that share a name.
type Zone struct {
	Name string
	// RTT is the shortest round trip to a member that has been timed.
	RTT time.Duration

	seed Point
	// known is the weight of the members in the view, and weight that of all.
	known, weight uint64
	members       []*Member
	trie          *trie
}

// Homes is View.Homes among the zone's members.
func (z *Zone) Homes(p Point, n int) []*Member { return z.trie.homes(p, n) }

// zoning is a view's members by zone.
type zoning struct {
	local *View
	// all begins with the node's own zone. It is nil if there is no other.
	all []*Zone
	// weighted is set if homes go by capacity.
	weighted bool
	// share is the part of all objects that the node's own zone is the home zone of.
	share float64
}

func (v *View) zoning() *zoning {
	if v.zones.Load() == nil {
		v.zones.CompareAndSwap(nil, v.splitByZone()) // So that Local is always the same View.
	}
	return v.zones.Load()
}

func (v *View) splitByZone() *zoning {
	if !slices.ContainsFunc(v.Peers, func(m Member) bool { return m.Zone != v.Self.Zone }) {
		return &zoning{local: v, share: 1}
	}
	s := &zoning{local: &View{Self: v.Self}, weighted: v.trie().sums != nil}
	for _, m := range v.members() {
		i := slices.IndexFunc(s.all, func(z *Zone) bool { return z.Name == m.Zone })
		if i < 0 {
			i, s.all = len(s.all), append(s.all, &Zone{Name: m.Zone, seed: PointOf(m.Zone)})
		}
		s.all[i].add(m)
	}
	own, total := s.all[0], 0.0
	for _, z := range s.all {
		z.trie = newTrie(v.Self.Position, slices.Clone(z.members), s.weighted)
		total += float64(z.weight)
	}
	if s.share = float64(len(own.members)) / float64(len(v.Peers)+1); s.weighted {
		s.share = float64(own.weight) / total
	}
	// Where no node of the zone has a disk, none can fetch for another.
	if s.share > 0 {
		for _, m := range own.members[1:] {
			s.local.Peers = append(s.local.Peers, *m)
		}
	}
	s.local.homes.Store(newTrie(v.Self.Position, s.local.members(), s.weighted))
	s.local.zones.Store(&zoning{local: s.local, share: s.share})
	return s
}

func (z *Zone) add(m *Member) {
	z.members = append(z.members, m)
	if m.RTT > 0 {
		z.RTT = min(cmp.Or(z.RTT, m.RTT), m.RTT)
	}
	kib, _ := m.weight()
	stated, _ := weightOn(m.Cards[ZoneCapacityTopic])
	z.known = min(z.known+kib, 1<<50)
	z.weight = max(z.weight, z.known, stated)
}

// Local returns the ring of the node's own zone, which without others is v itself.
func (v *View) Local() *View { return v.zoning().local }

// Zones lists the zones, the node's own first. It is empty if there is no other.
func (v *View) Zones() []*Zone { return v.zoning().all }

// Zoned reports whether any peer is in another zone.
func (v *View) Zoned() bool { return v.Zones() != nil }

// ZoneShare is about the part of all objects whose home is in the node's zone. A
// Local view has that of the view that it came from.
func (v *View) ZoneShare() float64 { return v.zoning().share }

// ZoneCapacityCard returns the node's card on ZoneCapacityTopic, or nil if it needs none.
func (v *View) ZoneCapacityCard() []byte {
	if s := v.zoning(); s.weighted {
		return CapacityCard(int64(s.all[0].known << 10))
	}
	return nil
}

// HomeZones ranks the zones that can hold p: its home zone, the one that would be without
// that, and so on. For a slice, whole is the point of its object, whose ranking it shares
// so that a download stays in one zone. Otherwise whole is p.
//
// Zones are drawn by rendezvous hashing, in proportion to their disks. Where homes go by
// distance alone, the order is by distance too, and so agrees with nodes that know no zones.
func (v *View) HomeZones(whole, p Point) []*Zone {
	s := v.zoning()
	zones := slices.Clone(s.all)
	if !s.weighted {
		distance := func(z *Zone) uint64 { return p.Distance(z.Homes(p, 1)[0].Position) }
		slices.SortFunc(zones, func(a, b *Zone) int { return cmp.Compare(distance(a), distance(b)) })
		return zones
	}
	zones = slices.DeleteFunc(zones, func(z *Zone) bool { return z.weight == 0 })
	draw := func(z *Zone) float64 {
		return -math.Log((float64(Mix(uint64(whole^z.seed))>>11)+0.5)/(1<<53)) / float64(z.weight)
	}
	slices.SortFunc(zones, func(a, b *Zone) int { return cmp.Compare(draw(a), draw(b)) })
	return zones
}

// InHomeZone reports whether the node's zone is the first of HomeZones.
func (v *View) InHomeZone(whole, p Point) bool {
	return !v.Zoned() || v.HomeZones(whole, p)[0].Name == v.Self.Zone
}

// Home returns the member that asks the origin for an object on behalf of all zones.
func (v *View) Home(p Point) *Member {
	if !v.Zoned() {
		return v.Closest(p)
	}
	return v.HomeZones(p, p)[0].Homes(p, 1)[0]
}

// ClusterHomes is Homes over all zones. It begins with Home, and takes a second member
// from a zone only once each has given one. whole is as for HomeZones.
func (v *View) ClusterHomes(whole, p Point, n int) (homes []*Member) {
	if !v.Zoned() {
		return v.Homes(p, n)
	}
	zones := v.HomeZones(whole, p)
	for rank := range n {
		for _, z := range zones {
			if own := z.Homes(p, rank+1); len(own) > rank {
				if homes = append(homes, own[rank]); len(homes) == n {
					return homes
				}
			}
		}
	}
	return homes
}
