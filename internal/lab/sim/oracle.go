package sim

import (
	"math"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/solver"
)

// The true cost of a level is found from a route for each request, up to maxRoutes.
const maxRoutes = 200_000

// oracle compares the run with the solver's answer when it knows the true rates
// and the true cost of each level, has every disk in full, and copies for free.
func (c *cluster) oracle() ([]report.Figure, error) {
	problem := solver.Problem{Levels: c.trueLevels(), Bandwidth: math.Inf(1), TargetHops: c.TargetHops}
	var stored float64
	for _, n := range c.nodes {
		problem.Storage += float64(n.settings.Room)
		n.each(func(_ ring.Point, size int64, _ object.Class) { stored += float64(size) })
	}
	objects := make([]solver.Object, len(c.Workload.Objects))
	for i, o := range c.Workload.Objects {
		miss := c.Network.Origin(0) + c.Network.OriginTransfer(o.Size)
		objects[i] = solver.Object{Rate: c.Workload.Rates[i], Size: float64(store.Charge(o.Size)), Miss: miss.Seconds()}
	}
	problem.Transfer = c.Network.PeerTransfer(1<<20).Seconds() / (1 << 20)
	best, err := problem.Solve(objects)
	if err != nil {
		return nil, err
	}
	return []report.Figure{
		{Key: "oracle_latency_ms", Label: "Mean latency with perfect knowledge", Unit: "ms", Value: 1000 * best.Latency},
		{Key: "oracle_hops", Label: "Mean hops with perfect knowledge", Value: best.Hops},
		{Key: "oracle_storage_ratio", Label: "Storage over that with perfect knowledge", Value: stored / max(best.Storage, 1)},
	}, nil
}

// trueLevels follows the policy's routes from random nodes to random points, and
// notes where each enters each wedge.
func (c *cluster) trueLevels() []solver.Level {
	var levels []solver.Level
	for copies := float64(len(c.nodes)); copies >= 1.5; copies /= 2 {
		levels = append(levels, solver.Level{Copies: copies})
	}
	levels = append(levels, solver.Level{Copies: 1})
	home := len(levels) - 1
	routes := min(c.Workload.Count, maxRoutes)
	for range routes {
		n, p := c.nodes[c.random.IntN(len(c.nodes))], ring.Point(c.random.Uint64())
		for {
			var next *node
			for _, hop := range n.placement.Route("", p, true) {
				if next == nil && !hop.StoredOnly {
					next = c.node(hop.ID)
				}
			}
			if next == nil {
				break
			}
			for l := min(n.self.Position.Shared(p)+1, home); l <= home; l++ {
				levels[l].Hops += 1 / float64(routes)
				levels[l].Latency += c.Network.RTT(n.index, next.index).Seconds() / float64(routes)
			}
			n = next
		}
	}
	return levels
}
