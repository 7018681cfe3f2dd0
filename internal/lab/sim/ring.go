package sim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sort"
	"strconv"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// bucketSize is how many peers a node knows in each branch, as in the overlay.
	bucketSize = 32
	// detection is how long peers take to notice that a node has gone or come back.
	detection = time.Second
)

// formRing places the nodes as joiners are placed, each in one of the largest
// partitions. All of the vacancies can be filled at once, since none affects another.
func (c *cluster) formRing(size int) {
	positions := []ring.Point{ring.Point(c.random.Uint64())}
	for len(positions) < size {
		vacancies := ring.Vacancies(positions)
		c.random.Shuffle(len(vacancies), func(i, j int) { vacancies[i], vacancies[j] = vacancies[j], vacancies[i] })
		for _, v := range vacancies[:min(len(vacancies), size-len(positions))] {
			positions = append(positions, v.Prefix^ring.Point(c.random.Uint64()>>v.Depth))
		}
	}
	for i, p := range positions {
		id := strconv.Itoa(i)
		c.nodes = append(c.nodes, c.newNode(i, ring.Member{ID: id, Name: id, Zone: c.zoneName(i), Position: p, Cards: map[string][]byte{ring.CapacityTopic: ring.CapacityCard(c.Disk[i])}}))
	}
	c.byPosition = slices.SortedFunc(slices.Values(c.nodes), func(a, b *node) int { return cmp.Compare(a.self.Position, b.self.Position) })
	c.refreshViews()
}

// fork splits nodes that share depth bits into those whose next bit is that of p,
// and the others.
func fork(nodes []*node, p ring.Point, depth int) (near, far []*node) {
	bit := ring.Point(1) << (ring.Bits - 1 - depth)
	split := sort.Search(len(nodes), func(i int) bool { return nodes[i].self.Position&bit != 0 })
	if p&bit == 0 {
		return nodes[:split], nodes[split:]
	}
	return nodes[split:], nodes[:split]
}

// refreshViews gives each node a sample of the live nodes in each branch. The
// sample is the same each time, but for the nodes that came and went.
func (c *cluster) refreshViews() {
	for _, n := range c.nodes {
		n.view = &ring.View{Self: n.self}
		for depth, near := 0, c.byPosition; len(near) > 1; depth++ {
			var far []*node
			near, far = fork(near, n.self.Position, depth)
			random := rand.New(rand.NewPCG(uint64(n.self.Position), uint64(depth)))
			taken := map[*node]bool{}
			for known := 0; known < bucketSize && len(taken) < len(far); {
				peer := far[random.IntN(len(far))]
				if !taken[peer] && peer.up {
					n.meet(peer)
					known++
				}
				taken[peer] = true
			}
		}
		c.completeZone(n)
	}
}

func (n *node) meet(peer *node) {
	m := peer.self
	m.RTT = n.c.Network.RTT(n.index, peer.index)
	n.view.Peers = append(n.view.Peers, m)
}

// homeOf follows the views to the home of p, from a node that is up if any is.
func (c *cluster) homeOf(p ring.Point) *node {
	n := c.nodes[max(0, slices.IndexFunc(c.nodes, func(n *node) bool { return n.up }))]
	if n.view.Zoned() {
		n = c.node(n.view.Home(p).ID)
	}
	return n.zoneHome(p)
}

// zoneHome follows the views to the home of p in the node's zone.
func (n *node) zoneHome(p ring.Point) *node {
	for hops := 0; hops < ring.Bits && !n.View().IsHome(p); hops++ {
		n = n.c.node(n.View().Closest(p).ID)
	}
	return n
}

func (c *cluster) node(id string) *node {
	i, _ := strconv.Atoi(id)
	return c.nodes[i]
}

func (c *cluster) apply(e workload.Event) {
	n := c.nodes[e.Node]
	if n.up == (e.Kind == workload.NodeUp) {
		return
	}
	n.life++
	if n.up = !n.up; n.up {
		_ = n.start() // It started before.
	}
	// A wave of events needs one refresh.
	if due := c.now + detection; due != c.refreshAt {
		c.refreshAt = due
		c.at(due, func() { c.refreshViews(); c.handOver() })
	}
}
