package handover

import (
	"cmp"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// partition is the points that one node is home to. Each peer takes from it the points
// that differ from its position in the first bit that the peer does, so the partition
// is the points that agree with the position in all such bits.
type partition struct {
	Position ring.Point `cbor:"1,keyasint"`
	Mask     ring.Point `cbor:"2,keyasint"`
}

// partitionOf returns the node's own partition, as it would be without one of its peers.
func partitionOf(v *ring.View, without string) partition {
	part := partition{Position: v.Self.Position}
	for _, m := range v.Peers {
		if m.ID != without {
			part.Mask |= 1 << (ring.Bits - 1) >> part.Position.Shared(m.Position)
		}
	}
	return part
}

func (part partition) contains(p ring.Point) bool { return (p^part.Position)&part.Mask == 0 }

// exceeds reports whether part has points that the same node's earlier partition lacked.
func (part partition) exceeds(earlier partition) bool { return earlier.Mask&^part.Mask != 0 }

func closestFirst(hops []ring.Hop, p ring.Point) []ring.Hop {
	slices.SortFunc(hops, func(a, b ring.Hop) int { return cmp.Compare(p.Distance(a.Position), p.Distance(b.Position)) })
	return hops
}
