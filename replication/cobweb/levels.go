package cobweb

import (
	"math"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/solver"
)

// priorQueries is the weight of a guess against measurements.
const priorQueries = 100

// levelsOf turns measurements into what each level costs. A level that few
// objects have is guessed at: one hop if a node knows a member of the wedge, and
// otherwise what it takes when it doesn't know the home.
// The last level has the fewest copies that an object may have.
func levelsOf(t *control.Traffic, nodes, fewest float64, nb *neighbours) []solver.Level {
	var all control.Lookups
	for _, l := range t.ByLevel {
		addLookups(&all, l, 1)
	}
	hop := max(float64(all.Seconds+priorHop)/float64(all.Hops+1), 1e-6)
	measured := func(slot int, hops float64) (float64, float64) {
		m := slotOf(t, slot)
		hops = (float64(m.Hops) + priorQueries*hops) / (float64(m.Queries) + priorQueries)
		return hops, (float64(m.Seconds) + priorQueries*hops*hop) / (float64(m.Queries) + priorQueries)
	}
	level := func(copies, hops, seconds float64) solver.Level {
		remote := 1 - copies/nodes
		return solver.Level{Copies: copies, Hops: remote * hops, Latency: remote * seconds}
	}
	unknownHome := nb.unknown(nodes, 1)
	homeHops, homeSeconds := measured(0, 1+unknownHome)
	var levels []solver.Level
	for l, copies := 0, nodes; copies >= 1.5*fewest && l < maxLevels; l, copies = l+1, copies/2 {
		hops, seconds := measured(l+1, 1+(homeHops-1)*nb.unknown(nodes, copies)/max(unknownHome, 1e-9))
		levels = append(levels, level(copies, hops, seconds))
	}
	if len(levels) == 0 && nodes > fewest {
		levels = append(levels, level(nodes, homeHops, homeSeconds))
	}
	return append(levels, level(min(fewest, nodes), homeHops, homeSeconds))
}

// unknown is the chance that the node knows no member of a wedge that it isn't in.
func (nb *neighbours) unknown(nodes, copies float64) (chance float64) {
	if nodes <= float64(len(nb.view.Peers)+1) {
		return 0
	}
	for _, b := range nb.tree() {
		size, known := math.Ldexp(nodes, -b.Depth), float64(len(b.Members))
		if size > max(known, copies) {
			chance += size / (nodes - copies) * min(math.Pow(1-copies/size, known), math.Pow(1-known/size, copies))
		}
	}
	return chance
}
