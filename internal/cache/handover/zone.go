package handover

import (
	"cmp"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// zone is the points that one node is home to. Each peer takes from it the points
// that differ from its position in the first bit that the peer does, so the zone
// is the points that agree with the position in all such bits.
type zone struct {
	Position ring.Point `cbor:"1,keyasint"`
	Mask     ring.Point `cbor:"2,keyasint"`
}

// zoneOf returns the node's own zone, as it would be without one of its peers.
func zoneOf(v *ring.View, without string) zone {
	z := zone{Position: v.Self.Position}
	for _, m := range v.Peers {
		if m.ID != without {
			z.Mask |= 1 << (ring.Bits - 1) >> z.Position.Shared(m.Position)
		}
	}
	return z
}

func (z zone) contains(p ring.Point) bool { return (p^z.Position)&z.Mask == 0 }

// exceeds reports whether z has points that the same node's earlier zone lacked.
func (z zone) exceeds(earlier zone) bool { return earlier.Mask&^z.Mask != 0 }

func closestFirst(hops []ring.Hop, p ring.Point) []ring.Hop {
	slices.SortFunc(hops, func(a, b ring.Hop) int { return cmp.Compare(p.Distance(a.Position), p.Distance(b.Position)) })
	return hops
}
