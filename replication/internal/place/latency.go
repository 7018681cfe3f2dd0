package place

import (
	"cmp"
	"container/heap"
	"math"
	"slices"
)

// latencyRule is a rule of the form: find each piece's best node, make the copy
// that ranks highest, repeat.
type latencyRule struct {
	// weighted says whether latency is weighed by demand. Otherwise each node
	// asks once for an object of the piece's mean size. Summing over the objects
	// instead would copy large groups everywhere before small ones anywhere.
	weighted bool
	// rank values a copy, given the piece's total latency without and with it.
	rank func(p *Piece, before, after float64) float64
}

var (
	latCDN = latencyRule{rank: func(_ *Piece, _, after float64) float64 { return after }}
	il2p   = latencyRule{rank: func(p *Piece, _, after float64) float64 { return after * p.Requests * p.MeanSize }}
	greedy = latencyRule{weighted: true, rank: func(p *Piece, before, after float64) float64 {
		return (before - after) / float64(max(p.Bytes, 1))
	}}
)

// offer is the best next copy of a piece.
type offer struct {
	Copy
	rank float64
}

// placer holds the state of a placement by latency.
type placer struct {
	Input
	rule    latencyRule
	free    []int64
	holders [][]int32
	// nearest is each node's shortest round trip to another.
	nearest []float64
	// weight, latency and holds are scratch space, by node, and so is the list of
	// the nodes that a copy elsewhere could serve sooner.
	weight, latency []float64
	holds           []bool
	improvable      []int
}

func (in Input) newPlacer(rule latencyRule) *placer {
	p := &placer{
		Input: in, rule: rule, free: slices.Clone(in.Room), holders: make([][]int32, len(in.Pieces)),
		weight: make([]float64, len(in.Room)), latency: make([]float64, len(in.Room)), holds: make([]bool, len(in.Room)),
		nearest: slices.Repeat([]float64{math.Inf(1)}, len(in.Room)),
	}
	for node, row := range in.Cluster.RTT {
		for other, rtt := range row {
			if other != node {
				p.nearest[node] = min(p.nearest[node], rtt)
			}
		}
	}
	return p
}

// byLatency gives the same copies as the slides' loop, which values every piece
// afresh for every copy. A piece's offer changes only when the piece gains a copy
// or no longer fits on the node it chose, so only then is it valued again.
func (in Input) byLatency(rule latencyRule) []Copy {
	p := in.newPlacer(rule)
	var queue offers
	chosen := make([]int32, len(in.Pieces)) // the node of each piece's valid offer, or -1
	renew := func(piece int32) {
		if in.Stop.Closed() {
			queue = nil
			return
		}
		o, ok := p.bestOffer(piece)
		if chosen[piece] = o.Node; ok {
			heap.Push(&queue, o)
		}
	}
	bySize := make([]int32, len(in.Pieces))
	for piece := range bySize {
		bySize[piece] = int32(piece)
		renew(int32(piece))
	}
	slices.SortFunc(bySize, func(a, b int32) int { return cmp.Compare(in.Pieces[b].Bytes, in.Pieces[a].Bytes) })
	fitting := slices.Repeat([][]int32{bySize}, len(in.Room)) // by node, largest first

	var copies []Copy
	for len(queue) > 0 {
		o := heap.Pop(&queue).(offer)
		if chosen[o.Piece] != o.Node {
			continue
		}
		copies = append(copies, o.Copy)
		p.make(o.Copy)
		renew(o.Piece)
		rest := fitting[o.Node]
		for ; len(rest) > 0 && in.Pieces[rest[0]].Bytes > p.free[o.Node]; rest = rest[1:] {
			if chosen[rest[0]] == o.Node {
				renew(rest[0])
			}
		}
		fitting[o.Node] = rest
	}
	return copies
}

func (p *placer) make(c Copy) {
	p.free[c.Node] -= p.Pieces[c.Piece].Bytes
	p.holders[c.Piece] = append(p.holders[c.Piece], c.Node)
}

// survey fills in the scratch space for a piece, and returns its total latency. A
// node that has a holder as near as any peer needs no more thought, so where round
// trips are alike an offer costs a step for each node, and not for each pair.
func (p *placer) survey(holders []int32, size float64) (total float64) {
	clear(p.holds)
	for _, holder := range holders {
		p.holds[holder] = true
	}
	p.improvable = p.improvable[:0]
	for node := range p.latency {
		if p.latency[node] = 0; p.holds[node] {
			continue
		}
		latency, floor := p.Cluster.FromOrigin(node, size), p.nearest[node]+size*p.Cluster.PeerByte
		for i := 0; i < len(holders) && latency > floor; i++ {
			latency = min(latency, p.Cluster.FromPeer(node, int(holders[i]), size))
		}
		if latency > floor {
			p.improvable = append(p.improvable, node)
		}
		p.latency[node] = latency
		total += p.weight[node] * latency
	}
	return total
}

// bestOffer finds the node where one more copy leaves the least total latency.
func (p *placer) bestOffer(index int32) (offer, bool) {
	piece, nodes := &p.Pieces[index], len(p.free)
	size := piece.MeanSize
	if p.rule.weighted {
		piece.demandAt(p.weight)
	} else {
		size = float64(piece.Bytes) / float64(len(piece.Objects))
		for node := range p.weight {
			p.weight[node] = 1
		}
	}
	before := p.survey(p.holders[index], size)
	// Sums that differ only by rounding are ties, which the first node wins.
	const tie = 1e-9
	best, bestSaving := -1, 0.0
	first, transfer := int(piece.Hash%uint64(nodes)), size*p.Cluster.PeerByte
	for i := range nodes {
		candidate := (first + i) % nodes
		if piece.Bytes > p.free[candidate] || p.Room[candidate] == 0 || p.holds[candidate] {
			continue
		}
		saving := p.weight[candidate] * p.latency[candidate]
		rtt := p.Cluster.RTT[candidate]
		for _, node := range p.improvable {
			if saved := p.latency[node] - rtt[node] - transfer; saved > 0 && node != candidate {
				saving += p.weight[node] * saved
			}
		}
		if best < 0 || saving > bestSaving*(1+tie) {
			best, bestSaving = candidate, saving
		}
	}
	return offer{Copy{index, int32(best)}, p.rule.rank(piece, before, max(before-bestSaving, 0))}, best >= 0
}

// offers is a heap with the highest rank on top, and of equals the earliest piece.
type offers []offer

func (q offers) Len() int           { return len(q) }
func (q offers) Less(i, j int) bool { return q[i].beats(q[j]) }
func (q offers) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *offers) Push(o any)        { *q = append(*q, o.(offer)) }

func (q *offers) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

func (o offer) beats(other offer) bool {
	return o.rank > other.rank || o.rank == other.rank && o.Piece < other.Piece
}
