// Package aggregation measures demand. Nodes count the queries that they answer
// and send the counts towards each object's home, merging them on the way. The
// home turns them into a rate. The package has no network and no clock.
package aggregation

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// maxPending bounds a batch. Once it is full, a count for a further object
	// takes the place of the smallest of the next few, unless that is larger.
	maxPending = 1 << 16
	candidates = 8
)

// Batch merges the counts of one interval. The zero value is empty.
type Batch struct {
	// Step, if set, is called for each count that Flush routes, and may pause.
	Step func(i int)

	index  map[ring.Point]int32
	counts []control.Count
	// hand is where a full batch next looks for a count to give up.
	hand int
}

// Add counts queries for an object: the node's own, or those that a peer sent on.
func (b *Batch) Add(p ring.Point, queries uint32) {
	if i, ok := b.index[p]; ok {
		b.counts[i].Queries += min(queries, math.MaxUint32-b.counts[i].Queries)
		return
	}
	if queries == 0 {
		return
	}
	if b.index == nil {
		b.index = map[ring.Point]int32{}
	}
	count := control.Count{Point: p, Queries: queries}
	if len(b.counts) < maxPending {
		b.index[p], b.counts = int32(len(b.counts)), append(b.counts, count)
		return
	}
	least := b.hand
	for i := b.hand; i < b.hand+candidates; i++ {
		if b.counts[i].Queries < b.counts[least].Queries {
			least = i
		}
	}
	b.hand = (b.hand + candidates) % maxPending
	// The newcomer wins a tie, as a hot object's queries may come one at a time.
	if b.counts[least].Queries <= queries {
		delete(b.index, b.counts[least].Point)
		b.index[p], b.counts[least] = int32(least), count
	}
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
	if len(v.Peers) == 0 {
		deliver(&v.Self, counts)
		return
	}
	byHop := map[*ring.Member][]control.Count{}
	for i, c := range counts {
		if b.Step != nil {
			b.Step(i)
		}
		to := v.Closest(c.Point)
		byHop[to] = append(byHop[to], c)
	}
	// A fixed order keeps the simulator repeatable.
	for _, to := range slices.SortedFunc(maps.Keys(byHop), func(a, b *ring.Member) int { return cmp.Compare(a.Position, b.Position) }) {
		deliver(to, byHop[to])
	}
}
