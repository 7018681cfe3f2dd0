package netmodel

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/graph/path"
	"gonum.org/v1/gonum/graph/simple"
)

// routers is the size of a generated topology, which is that of the papers'
// experiments. Larger clusters have several nodes at a router.
const routers = 1008

type point struct{ x, y float64 }

func (p point) distance(q point) float64 { return math.Hypot(p.x-q.x, p.y-q.y) }

// topology is a connected graph of routers in the unit square. A link's delay is
// its length.
type topology struct {
	places []point
	links  *simple.WeightedUndirectedGraph
	// edge lists the routers where a node may stand.
	edge []int
}

func newTopology() *topology {
	return &topology{links: simple.NewWeightedUndirectedGraph(0, math.Inf(1))}
}

// add places a router at random in the square of the given side around centre.
func (t *topology) add(centre point, side float64, random *rand.Rand) int {
	t.places = append(t.places, point{centre.x + side*(random.Float64()-0.5), centre.y + side*(random.Float64()-0.5)})
	t.links.AddNode(simple.Node(len(t.places) - 1))
	return len(t.places) - 1
}

func (t *topology) link(a, b int) {
	if a != b {
		t.links.SetWeightedEdge(simple.WeightedEdge{F: simple.Node(a), T: simple.Node(b), W: t.places[a].distance(t.places[b])})
	}
}

// domain adds n routers by Waxman's rule: each links to two earlier ones, with a
// chance that falls exponentially with their distance.
func (t *topology) domain(n int, centre point, side float64, random *rand.Rand) []int {
	const reach = 0.15 * math.Sqrt2
	members := make([]int, 0, n)
	for range n {
		router := t.add(centre, side, random)
		for linked := 0; linked < min(2, len(members)); {
			other := members[random.IntN(len(members))]
			if random.Float64() < math.Exp(-t.places[router].distance(t.places[other])/(reach*side)) {
				t.link(router, other)
				linked++
			}
		}
		members = append(members, router)
	}
	return members
}

func waxman(random *rand.Rand) *topology {
	t := newTopology()
	t.edge = t.domain(routers, point{}, 1, random)
	return t
}

// transitStub has four wide transit domains, all linked to each other. Each
// transit router serves four small stub domains, and nodes stand only in those.
func transitStub(random *rand.Rand) *topology {
	const transits, perTransit, stubs = 4, 4, 4
	t := newTopology()
	var cores [][]int
	for range transits {
		core := t.domain(perTransit, point{random.Float64(), random.Float64()}, 0.3, random)
		for _, other := range cores {
			t.link(core[random.IntN(perTransit)], other[random.IntN(perTransit)])
		}
		cores = append(cores, core)
		for _, router := range core {
			for range stubs {
				gateway := t.add(t.places[router], 0.1, random)
				stub := t.domain(routers/(transits*perTransit*stubs)-1, t.places[gateway], 0.01, random)
				t.link(router, gateway)
				t.link(gateway, stub[0])
				t.edge = append(t.edge, stub...)
			}
		}
	}
	return t
}

// powerLaw grows by preferential attachment, which gives the few large hubs of
// the Internet's graph of autonomous systems.
func powerLaw(random *rand.Rand) *topology {
	t := newTopology()
	ends := []int{0} // A router appears once for each of its links.
	for range routers {
		router := t.add(point{}, 1, random)
		a, b := ends[random.IntN(len(ends))], ends[random.IntN(len(ends))]
		t.link(router, a)
		t.link(router, b)
		ends = append(ends, router, a, router, b)
		t.edge = append(t.edge, router)
	}
	return t
}

// distances stands the nodes at routers and returns the shortest paths between
// them, in no particular unit.
func (t *topology) distances(nodes int, random *rand.Rand) [][]float32 {
	const access = 0.005 // keeps two nodes at one router apart
	random.Shuffle(len(t.edge), func(i, j int) { t.edge[i], t.edge[j] = t.edge[j], t.edge[i] })
	rows := make([][]float32, nodes)
	for first, router := range t.edge[:min(nodes, len(t.edge))] {
		shortest := path.DijkstraFrom(simple.Node(router), t.links)
		for a := first; a < nodes; a += len(t.edge) {
			rows[a] = make([]float32, nodes)
			for b := range nodes {
				if a != b {
					rows[a][b] = float32(access + shortest.WeightTo(int64(t.edge[b%len(t.edge)])))
				}
			}
		}
	}
	return rows
}
