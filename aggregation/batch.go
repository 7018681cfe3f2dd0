// Package aggregation measures demand. Nodes count the queries that they answer
// and send the counts towards each object's home, merging them on the way. The
// home turns them into a rate. The package has no network and no clock.
package aggregation

import (
	"cmp"
	"math"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/control"
	"github.com/cobweb-proxy/cobweb/internal/ring"
)

// maxPending bounds a batch. Counts for further objects are lost until the next
// interval; a popular object is all but sure to be among the first.
const maxPending = 1 << 16

// Batch merges the counts of one interval. The zero value is empty.
type Batch struct {
	index  map[ring.Point]int
	counts []control.Count
}

// Add counts queries for an object: the node's own, or those that a peer sent on.
func (b *Batch) Add(p ring.Point, queries uint32) {
	if i, ok := b.index[p]; ok {
		b.counts[i].Queries += min(queries, math.MaxUint32-b.counts[i].Queries)
		return
	}
	if queries == 0 || len(b.counts) == maxPending {
		return
	}
	if b.index == nil {
		b.index = map[ring.Point]int{}
	}
	b.index[p] = len(b.counts)
	b.counts = append(b.counts, control.Count{Point: p, Queries: queries})
}

// Flush empties the batch. It calls deliver once for each next hop, the node
// itself being the next hop of the objects whose home it is.
func (b *Batch) Flush(v *ring.View, deliver func(to *ring.Member, counts []control.Count)) {
	counts := b.counts
	b.counts = nil
	if len(counts) == 0 {
		b.index = nil // An idle node doesn't keep the memory of a busy one.
		return
	}
	clear(b.index)
	// The points nearest to one member share a prefix, but needn't be adjacent.
	next := make([]*ring.Member, len(counts))
	order := make([]int, len(counts))
	for i, c := range counts {
		next[i], order[i] = v.Closest(c.Point), i
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Compare(next[i].Position, next[j].Position) })
	sorted := make([]control.Count, len(counts))
	start := 0
	for at, i := range order {
		sorted[at] = counts[i]
		if end := at + 1; end == len(order) || next[order[end]] != next[i] {
			deliver(next[i], sorted[start:end:end])
			start = end
		}
	}
}
