package cobweb

import (
	"math"
	"math/bits"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// neighbours is where the node stands in the ring, worked out once for each view.
type neighbours struct {
	view *ring.View
	ring.Partition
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
		next.members += mix(uint64(view.Peers[i].Position))
	}
	if next.members != c.neighbours.members {
		c.markActive()
		c.homes.expedite(c.homes.len())
		c.replicas.expedite(c.replicas.len())
		c.repair.eager = bits.OnesCount64(next.Mask)
	}
	c.neighbours = next
}

// homeShare is the share of all objects whose home this node is.
func (nb *neighbours) homeShare() float64 { return math.Ldexp(1, -bits.OnesCount64(nb.Mask)) }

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
	return &b.Members[mix(by)%uint64(near)]
}

// mix is the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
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

// levelFor returns the highest level at which the wedge of p has at least the
// given number of nodes in a view, or has them all.
func levelFor(v *ring.View, p ring.Point, copies int) control.Level {
	if copies <= 1 {
		return control.HomeAlone
	}
	var sharing [ring.Bits + 1]int
	sharing[v.Self.Position.Shared(p)]++
	for i := range v.Peers {
		sharing[v.Peers[i].Position.Shared(p)]++
	}
	level := ring.Bits
	for copies -= sharing[level]; copies > 0 && level > 0; copies -= sharing[level] {
		level--
	}
	return control.Level(level)
}
