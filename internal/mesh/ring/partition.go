package ring

// Partition is the points that one node is home to. Each peer takes from it the
// points that differ from its position in the first bit that the peer does, so it
// is the points that agree with the position in all such bits.
type Partition struct {
	Position Point  `cbor:"1,keyasint"`
	Mask     uint64 `cbor:"2,keyasint"`
}

// Partition returns the node's own, as it would be without one of its peers.
func (v *View) Partition(without string) Partition {
	part := Partition{Position: v.Self.Position}
	for i := range v.Peers {
		if m := &v.Peers[i]; without == "" || m.ID != without {
			part.Mask |= 1 << (Bits - 1) >> part.Position.Shared(m.Position)
		}
	}
	return part
}

// Contains is View.IsHome in one step.
func (part Partition) Contains(p Point) bool { return p.Distance(part.Position)&part.Mask == 0 }

// Exceeds reports whether it has points that the same node's earlier one lacked.
func (part Partition) Exceeds(earlier Partition) bool { return earlier.Mask&^part.Mask != 0 }
