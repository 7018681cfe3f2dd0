package ring

import (
	"math"
	"math/bits"
	"slices"
)

// Partition is the points that one node is home to: those that take its side at
// each fork above it in the trie of positions.
type Partition struct {
	Position Point `cbor:"1,keyasint"`
	// Mask has a bit set for each fork without a bias, and Forks lists the others.
	Mask  uint64 `cbor:"2,keyasint"`
	Forks []Fork `cbor:"3,keyasint,omitempty"`
}

// Partition returns the node's own, as it would be without one of its peers.
func (v *View) Partition(without string) Partition {
	t, part := v.trie(), Partition{Position: v.Self.Position}
	if !slices.Contains(t.members, &v.Self) {
		part.Forks = []Fork{{Bias: float64(1 - 2*bitOf(part.Position, 0))}} // All go the other way.
		return part
	}
	var absent []int
	if i := slices.IndexFunc(t.members, func(m *Member) bool { return m != &v.Self && m.ID == without }); i >= 0 && without != "" {
		absent = []int{i}
	}
	t.descend(absent, func(f Fork) int {
		if f.Bias == 0 {
			part.Mask |= 1 << (Bits - 1) >> f.Depth
		} else {
			part.Forks = append(part.Forks, f)
		}
		return bitOf(part.Position, f.Depth)
	})
	return part
}

// Contains is View.IsHome, and quicker.
func (part Partition) Contains(p Point) bool {
	return p.Distance(part.Position)&part.Mask == 0 &&
		!slices.ContainsFunc(part.Forks, func(f Fork) bool { return f.side(p) != bitOf(part.Position, f.Depth) })
}

// Exceeds reports whether it may have points that the same node's earlier one lacked.
func (part Partition) Exceeds(earlier Partition) bool {
	return earlier.Mask&^part.Mask != 0 || !slices.Equal(part.Forks, earlier.Forks)
}

// Share is the fraction of all points that it holds.
func (part Partition) Share() float64 {
	share := math.Ldexp(1, -bits.OnesCount64(part.Mask))
	for _, f := range part.Forks {
		share *= (1 + f.Bias*float64(2*bitOf(part.Position, f.Depth)-1)) / 2
	}
	return share
}
