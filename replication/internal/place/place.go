// Package place puts pieces of a site on nodes. The latency rules are those of
// Pallis et al., "A Latency-based Object Placement Approach in Content Distribution
// Networks", and the baselines it compares with.
package place

import (
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
)

// Piece is objects that are placed together. No object is in two pieces.
type Piece struct {
	Objects []int32
	Bytes   int64
	// Requests is the demand for the piece at all nodes together, and MeanSize
	// the size of the object that one such request is for, on average.
	Requests, MeanSize float64
	// Seen counts the requests for the piece in the history, by node.
	Seen map[int32]int32
	// Hash picks among equally good nodes. It comes from a URL, so a piece keeps
	// its nodes from one plan to the next.
	Hash uint64
}

// Input is one placement problem.
type Input struct {
	// Pieces are in the selection's order.
	Pieces  []Piece
	Cluster *siteplan.Cluster
	// Room is what each node may be given, which can be less than Cluster.Room.
	Room []int64
	Seed uint64
	// Stop cuts a placement short.
	Stop siteplan.Stop
}

// Copy is one piece on one node.
type Copy struct{ Piece, Node int32 }

// By returns the copies that the named rule makes, in the order it makes them.
func By(rule string, in Input) []Copy {
	switch rule {
	case siteplan.LatCDN:
		return in.byLatency(latCDN)
	case siteplan.IL2P:
		return in.byLatency(il2p)
	case siteplan.Greedy:
		return in.byLatency(greedy)
	case siteplan.Popularity:
		return in.eachNode(in.favourites)
	case siteplan.Random:
		random := rand.New(rand.NewPCG(in.Seed, 0x91ace))
		return in.eachNode(func(_ int32, order []int32) {
			random.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		})
	default:
		return in.eachNode(func(int32, []int32) {})
	}
}

// eachNode lets every node put the pieces in an order of its own, and take those
// that fit.
func (in Input) eachNode(arrange func(node int32, order []int32)) []Copy {
	order := make([]int32, len(in.Pieces))
	for p := range order {
		order[p] = int32(p)
	}
	var copies []Copy
	for node, free := range in.Room {
		if free == 0 || in.Stop.Closed() {
			continue
		}
		arrange(int32(node), order)
		for _, p := range order {
			if bytes := in.Pieces[p].Bytes; bytes <= free {
				free -= bytes
				copies = append(copies, Copy{p, int32(node)})
			}
		}
	}
	return copies
}

// favourites orders pieces by the node's own requests per object. Demand at all
// nodes, scaled to less than one request, settles ties.
func (in Input) favourites(node int32, order []int32) {
	score := make([]float64, len(in.Pieces))
	for p, piece := range in.Pieces {
		own := float64(piece.Seen[node]) + piece.Requests/(piece.Requests+1)
		score[p] = own / float64(len(piece.Objects))
	}
	sitegraph.SortByScore(order, score)
}

// demandAt fills in the piece's demand at each node. Half of it lies where the
// requests were seen and half is spread evenly, because most pieces have too few
// requests to tell where the next will come from.
func (p *Piece) demandAt(nodes []float64) {
	clear(nodes)
	for node, count := range p.Seen {
		nodes[node] = float64(count) / 2
	}
	floats.AddConst((p.Requests-floats.Sum(nodes))/float64(len(nodes)), nodes)
}
