package cobweb

import (
	"math/bits"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// neighbours is where the node stands in the ring, worked out once for each view.
type neighbours struct {
	view *ring.View
	ring.Partition
	// buckets has a bit set for each bit in which a peer first differs from the node.
	buckets uint64
	// members is a fingerprint of the peers.
	members  uint64
	branches []ring.Branch
}

// updateView catches up with the host's view. A change of members may have moved homes.
func (c *policy) updateView() {
	view := c.host.View()
	if view == c.neighbours.view {
		return
	}
	next := neighbours{view: view, Partition: view.Partition("")}
	for i := range view.Peers {
		next.buckets |= 1 << (ring.Bits - 1) >> next.Position.Shared(view.Peers[i].Position)
		next.members += ring.Mix(uint64(view.Peers[i].Position))
	}
	if next.members != c.neighbours.members || next.Exceeds(c.neighbours.Partition) {
		c.markActive()
		c.homes.expedite(c.homes.len())
		c.replicas.expedite(c.replicas.len())
		c.repair.eager = bits.OnesCount64(next.buckets)
	}
	c.neighbours = next
}

func (nb *neighbours) tree() []ring.Branch {
	if nb.branches == nil {
		nb.branches = nb.view.Branches(0)
	}
	return nb.branches
}

// pick chooses among the nearer members of a branch by a number, so that the
// work of passing objects on is shared.
func pick(b ring.Branch, by uint64) *ring.Member {
	near := 1
	for near < len(b.Members) && b.Members[near].RTT <= 2*b.Members[0].RTT+time.Millisecond {
		near++
	}
	return &b.Members[ring.Mix(by)%uint64(near)]
}

// forward passes a notice to each branch of the tree below its Depth.
func (c *policy) forward(n control.Notice) {
	depth := int(n.Depth)
	for _, b := range c.neighbours.tree() {
		if b.Depth > depth {
			n.Depth = uint8(b.Depth)
			m := c.outbox.to(pick(b, uint64(n.Point^c.neighbours.Position)).ID)
			m.Notices = append(m.Notices, n)
		}
	}
}

// minCopies is the operator's minimum, as far as the nodes allow.
func (c *policy) minCopies() int {
	return max(1, min(c.host.Settings().MinCopies, int(c.pricing.terms.Nodes())))
}

// nextHomes returns the members beside the home that hold a minimum of copies of p.
func nextHomes(v *ring.View, p ring.Point, copies int) []*ring.Member {
	if copies <= 1 {
		return nil
	}
	return v.Homes(p, copies)[1:]
}

// isNextHome reports whether the node at a position is among them.
func (c *policy) isNextHome(node, p ring.Point, copies int) bool {
	return slices.ContainsFunc(nextHomes(c.neighbours.view, p, copies), func(m *ring.Member) bool { return m.Position == node })
}

// calledFor reports whether this node should have a replica of an object at a level.
func (c *policy) calledFor(p ring.Point, level control.Level) bool {
	nb := &c.neighbours
	return level.Replicated() && (level.Includes(nb.Position, nb.view.Centre(p)) || c.isNextHome(nb.Position, p, c.minCopies()))
}
