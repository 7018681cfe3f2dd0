package ring

import (
	"cmp"
	"encoding/binary"
	"slices"
	"sort"
)

// CapacityTopic names the card that holds a member's disk.
const CapacityTopic = "capacity"

// CapacityCard returns the card of a member with so many bytes of disk.
func CapacityCard(disk int64) []byte { return binary.AppendUvarint(nil, uint64(max(0, disk))) }

// weight is the member's disk in KiB, up to an exbibyte so that sums can't
// overflow. A member of an earlier release states none.
func (m *Member) weight() (kib uint64, stated bool) { return weightOn(m.Cards[CapacityTopic]) }

func weightOn(card []byte) (kib uint64, stated bool) {
	disk, n := binary.Uvarint(card)
	return min(disk>>10, 1<<50), n > 0
}

// Stores reports whether the member has a disk, as far as is known.
func (m *Member) Stores() bool {
	kib, stated := m.weight()
	return kib > 0 || !stated
}

// maxSide is the most members on either side of a weighted fork. It is well under
// the overlay's bucket size, so every member below such a fork knows all the others.
const maxSide = 24

// trie finds homes. A point goes down the binary trie of the members' positions by
// its own bits, as in Kademlia. But where the two sides of a fork differ in
// capacity, a share of the lighter side's points crosses over, as in CRUSH. So each
// member is home in proportion to its disk, and a small change moves few points.
type trie struct {
	self Point
	// members are those that can be homes, in ring order.
	members []*Member
	// sums[i] is the weight of members[:i]. It is nil unless every member states a
	// capacity, since one that doesn't goes by distance alone.
	sums []uint64
}

func (v *View) trie() *trie {
	if t := v.homes.Load(); t != nil {
		return t
	}
	t := newTrie(v.Self.Position, v.members(), true)
	v.homes.Store(t)
	return t
}

func (v *View) members() []*Member {
	members := append(make([]*Member, 0, len(v.Peers)+1), &v.Self)
	for i := range v.Peers {
		members = append(members, &v.Peers[i])
	}
	return members
}

// newTrie takes the slice over. It goes by capacity if it may, and all state one.
func newTrie(self Point, members []*Member, byCapacity bool) *trie {
	t := &trie{self: self, members: members}
	slices.SortFunc(t.members, func(a, b *Member) int { return cmp.Compare(a.Position, b.Position) })
	storing, sums := make([]*Member, 0, len(t.members)), []uint64{0}
	for _, m := range t.members {
		if kib, stated := m.weight(); !stated || !byCapacity {
			storing = nil
			break
		} else if kib > 0 {
			storing, sums = append(storing, m), append(sums, sums[len(sums)-1]+kib)
		}
	}
	if len(storing) > 0 {
		t.members, t.sums = storing, sums
	}
	return t
}

// Fork is a place where the trie of positions branches.
type Fork struct {
	Depth uint8 `cbor:"1,keyasint"`
	// Bias is the share of the points with a 0 at Depth that go to the members with
	// a 1 there. A negative one sends points the other way.
	Bias float64 `cbor:"2,keyasint"`
}

func bitOf(p Point, depth uint8) int { return int(p << depth >> (Bits - 1)) }

func (f Fork) side(p Point) int {
	bit := bitOf(p, f.Depth)
	if crossing := f.Bias * float64(1-2*bit); crossing > 0 && float64(Mix(uint64(p)+uint64(f.Depth))>>11) < crossing*(1<<53) {
		return 1 - bit
	}
	return bit
}

// descend follows the sides that choose picks, and returns the index of the member
// that it ends at. It passes over those at the indexes in without, and one must be left.
func (t *trie) descend(without []int, choose func(Fork) int) int {
	low, high, weighted := 0, len(t.members), t.sums != nil
	for high-low > 1 {
		depth := t.members[low].Position.Shared(t.members[high-1].Position)
		if depth == Bits {
			break
		}
		// Of a large subtree that the node isn't in, it knows only a sample.
		weighted = weighted && (high-low <= maxSide || t.self.Shared(t.members[low].Position) >= depth)
		f := Fork{Depth: uint8(depth)}
		split := low + sort.Search(high-low, func(i int) bool { return bitOf(t.members[low+i].Position, f.Depth) == 1 })
		n0, w0 := t.weigh(low, split, without)
		n1, w1 := t.weigh(split, high, without)
		if weighted && n0 <= maxSide && n1 <= maxSide {
			f.Bias = (w1 - w0) / (w1 + w0)
		}
		if n0 == 0 || n1 > 0 && choose(f) == 1 {
			low = split
		} else {
			high = split
		}
	}
	return low
}

func (t *trie) weigh(low, high int, without []int) (members int, weight float64) {
	if members = high - low; t.sums != nil {
		weight = float64(t.sums[high] - t.sums[low])
	}
	for _, i := range without {
		if i < low || i >= high {
			continue
		}
		if members--; t.sums != nil {
			weight -= float64(t.sums[i+1] - t.sums[i])
		}
	}
	return members, weight
}

// IsHome reports whether this node is the home of p.
func (v *View) IsHome(p Point) bool { return v.Closest(p) == &v.Self }

// Closest returns the home of p, which may be the node itself. In a large ring it
// may only be a peer that is nearer to the home.
func (v *View) Closest(p Point) *Member {
	t := v.trie()
	return t.members[t.descend(nil, func(f Fork) int { return f.side(p) })]
}

// Homes returns up to n members: the home of p, the one that would be without it,
// and so on.
func (v *View) Homes(p Point, n int) []*Member { return v.trie().homes(p, n) }

func (t *trie) homes(p Point, n int) []*Member {
	homes, taken := make([]*Member, min(n, len(t.members))), make([]int, 0, 8)
	for i := range homes {
		taken = append(taken, t.descend(taken, func(f Fork) int { return f.side(p) }))
		homes[i] = t.members[taken[i]]
	}
	return homes
}

// Epoch changes whenever homes may have moved, even if they have since moved back: when
// a member that can be a home is gone, is new, has returned or has another disk.
func (v *View) Epoch() (epoch uint64) {
	t := v.trie()
	for i, m := range t.members {
		if epoch = Mix(epoch+uint64(m.Position)) + m.Entry; t.sums != nil {
			epoch = Mix(epoch) + t.sums[i+1]
		}
	}
	return epoch
}

// Centre is the point around which the wedges of p lie, so that each holds the
// home. It is p itself, unless capacity has taken p away from the nearest member.
func (v *View) Centre(p Point) Point {
	t := v.trie()
	moved := len(t.members) <= len(v.Peers)
	home := t.descend(nil, func(f Fork) int {
		side := f.side(p)
		moved = moved || side != bitOf(p, f.Depth)
		return side
	})
	if moved {
		return t.members[home].Position
	}
	return p
}

// Mix is the finaliser of SplitMix64.
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
