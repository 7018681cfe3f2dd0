package catalog

import (
	"context"
	"math"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// censusBatch keeps the answers of some hundreds of nodes within one message.
const censusBatch = 4096

// Census says which nodes have something at each of the points that were asked about.
type Census map[ring.Point]Holding

// Holding is the IDs of the nodes that have a point, and the most bytes that any has there.
type Holding struct {
	Nodes []string
	Size  int64
}

// stock is one node's answer: the bytes at each point, or -1.
type stock struct {
	Node  string  `cbor:"1,keyasint"`
	Sizes []int64 `cbor:"2,keyasint"`
}

func (c *Catalog) serveCensus(_ context.Context, points []ring.Point) stock {
	s := stock{Node: c.Network.View().Self.ID, Sizes: make([]int64, len(points))}
	for i, p := range points {
		s.Sizes[i] = -1
		if stored, ok := c.Store.Stat(p); ok {
			s.Sizes[i] = stored.Size
		}
	}
	return s
}

// Census asks every node about some pieces.
func (c *Catalog) Census(ctx context.Context, pieces []Piece) Census {
	census := Census{}
	for batch := range slices.Chunk(pieces, censusBatch) {
		points := make([]ring.Point, len(batch))
		for i, piece := range batch {
			points[i] = piece.Point
		}
		for _, s := range c.census.Ask(ctx, c.Wait, points) {
			for i, size := range s.Sizes[:min(len(s.Sizes), len(points))] {
				if h := census[points[i]]; size >= 0 && !slices.Contains(h.Nodes, s.Node) {
					census[points[i]] = Holding{append(h.Nodes, s.Node), max(h.Size, size)}
				}
			}
		}
	}
	return census
}

// Copies is how many nodes have the rarest of some pieces.
func (c Census) Copies(pieces []Piece) int {
	copies := math.MaxInt
	for _, piece := range pieces {
		copies = min(copies, len(c[piece.Point].Nodes))
	}
	if len(pieces) == 0 {
		return 0
	}
	return copies
}

// Bytes is the size of those of the pieces that some node has.
func (c Census) Bytes(pieces []Piece) (bytes int64) {
	for _, piece := range pieces {
		if len(c[piece.Point].Nodes) > 0 {
			bytes += piece.Size()
		}
	}
	return bytes
}
