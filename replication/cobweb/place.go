package cobweb

import (
	"math"
	"math/bits"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// place is where the node stands in the ring, worked out once for each view.
type place struct {
	view *ring.View
	ring.Partition
	// members is a fingerprint of the peers.
	members  uint64
	branches []ring.Branch
}

// survey catches up with the host's view. A change of members may have moved homes.
func (c *policy) survey() {
	view := c.host.View()
	if view == c.place.view {
		return
	}
	next := place{view: view, Partition: view.Partition("")}
	for i := range view.Peers {
		next.members += mix(uint64(view.Peers[i].Position))
	}
	if next.members != c.place.members {
		c.stir()
		c.homes.hurry(c.homes.len())
		c.replicas.hurry(c.replicas.len())
		c.repair.eager = bits.OnesCount64(next.Mask)
	}
	c.place = next
}

// homeShare is the share of all objects whose home this node is.
func (pl *place) homeShare() float64 { return math.Ldexp(1, -bits.OnesCount64(pl.Mask)) }

func (pl *place) tree() []ring.Branch {
	if pl.branches == nil {
		pl.branches = pl.view.Branches(0)
	}
	return pl.branches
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
	for _, b := range c.place.tree() {
		if b.Depth > depth {
			n.Depth = uint8(b.Depth)
			m := c.outbox.to(pick(b, uint64(n.Point^c.place.Position)).ID)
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
