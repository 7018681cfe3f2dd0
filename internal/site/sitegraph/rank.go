package sitegraph

import (
	"cmp"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// The iterations are written here because gonum's PageRank starts from the global
// random source and sums in map order: the same seed would not give the same plan.
const (
	damping       = 0.85
	rankTolerance = 1e-7
	rankRounds    = 100
	hitsRounds    = 30
)

// PageRank returns each object's share of a random surfer's visits.
func (g *Graph) PageRank() []float64 {
	n := float64(g.Len())
	rank, next := slices.Repeat([]float64{1 / n}, g.Len()), make([]float64, g.Len())
	for range rankRounds {
		clear(next)
		jumping := 1.0
		for from, r := range rank {
			targets := g.Links.Of(int32(from))
			if len(targets) == 0 {
				continue
			}
			jumping -= damping * r
			each := damping * r / float64(len(targets))
			for _, to := range targets {
				next[to] += each
			}
		}
		floats.AddConst(jumping/n, next)
		rank, next = next, rank
		if floats.Distance(rank, next, 1) < rankTolerance {
			break
		}
	}
	return rank
}

// HITS returns Kleinberg's hub and authority scores, each summing to one.
func (g *Graph) HITS() (hub, authority []float64) {
	hub, authority = slices.Repeat([]float64{1}, g.Len()), make([]float64, g.Len())
	for range hitsRounds {
		clear(authority)
		for l := range g.Links.All {
			authority[l.To] += hub[l.From]
		}
		clear(hub)
		for l := range g.Links.All {
			hub[l.From] += authority[l.To]
		}
		normalise(authority)
		normalise(hub)
	}
	return hub, authority
}

func normalise(scores []float64) {
	if sum := floats.Sum(scores); sum > 0 {
		floats.Scale(1/sum, scores)
	}
}

// Ranked lists all objects by falling score.
func Ranked(score []float64) []int32 {
	objects := make([]int32, len(score))
	for o := range objects {
		objects[o] = int32(o)
	}
	SortByScore(objects, score)
	return objects
}

// SortByScore sorts objects by falling score, and equals by index.
func SortByScore(objects []int32, score []float64) {
	slices.SortFunc(objects, func(a, b int32) int {
		return cmp.Or(cmp.Compare(score[b], score[a]), cmp.Compare(a, b))
	})
}
