package ring

import (
	"slices"
	"sort"
)

// Subtree is the set of points that begin with the first Depth bits of Prefix.
type Subtree struct {
	Prefix Point `cbor:"1,keyasint"`
	Depth  int   `cbor:"2,keyasint"`
}

// Contains reports whether p lies in the subtree.
func (s Subtree) Contains(p Point) bool { return s.Prefix.Shared(p) >= s.Depth }

// Vacancies returns the best places for one more node. A node placed anywhere in
// one of them takes exactly half the keys of a home that has the most, and none
// from any other. There must be at least one position, and no two may differ in
// the last bit alone.
func Vacancies(positions []Point) []Subtree {
	var best []Subtree
	fewest := Bits
	// A home's share is halved at each fork above it in the trie of positions.
	var walk func(sorted []Point, depth, forks int)
	walk = func(sorted []Point, depth, forks int) {
		if len(sorted) == 0 || depth == Bits || forks > fewest {
			return
		}
		bit := Point(1) << (Bits - 1 - depth)
		if len(sorted) == 1 {
			if forks < fewest {
				best, fewest = nil, forks
			}
			best = append(best, Subtree{Prefix: sorted[0] ^ bit, Depth: depth + 1})
			return
		}
		split := sort.Search(len(sorted), func(i int) bool { return sorted[i]&bit != 0 })
		if split > 0 && split < len(sorted) {
			forks++
		}
		walk(sorted[:split], depth+1, forks)
		walk(sorted[split:], depth+1, forks)
	}
	walk(slices.Compact(slices.Sorted(slices.Values(positions))), 0, 0)
	return best
}
