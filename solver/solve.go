package solver

import "math"

// Solution is a choice of levels that keeps the budgets.
type Solution struct {
	// Levels holds an index into Problem.Levels, or NotStored, for each object.
	Levels []int
	Forecast
	// Gap is the most by which the answer can exceed the optimum, as a share of
	// its own latency, or under a hop target of its storage.
	Gap float64
}

// solveCells is the size of the summary from which Solve finds its prices.
const solveCells = 4096

// Solve chooses a level for each object. No budget is ever exceeded. Under one
// constraint the answer is within one object's cost of the optimum.
func (p *Problem) Solve(objects []Object) (Solution, error) {
	if err := p.check(objects); err != nil {
		return Solution{}, err
	}
	if p.balanced() {
		return p.solveBalanced(objects), nil
	}
	rate := totalRate(objects)
	allowance := p.TargetHops * rate
	best := p.within(latency).fill(objects)
	if p.TargetHops == 0 {
		return best.solution(rate), nil
	}
	if best.used[hops] > allowance {
		if best = p.within(hops).fill(objects); best.used[hops] > allowance {
			s := best.solution(rate)
			s.Unreachable = true
			return s, nil
		}
	}
	kept, dropped := p.part(objects, func(i int) bool { return best.levels[i] != NotStored })
	g := p.reaching(allowance - dropped[hops])
	lean := g.reach(kept)
	if lean.used[hops] > g.limit[hops] || lean.used[storage] > best.used[storage] {
		best.cost, best.bound = best.used[storage], lean.bound
		return best.solution(rate), nil
	}
	next := 0
	for i, level := range best.levels {
		if level != NotStored {
			best.levels[i] = lean.levels[next]
			next++
		}
	}
	lean.levels = best.levels
	lean.used.add(&dropped, 1)
	return lean.solution(rate), nil
}

// answer is a choice of levels for one program.
type answer struct {
	levels      []int8
	used        vector
	cost, bound float64
}

func (a *answer) solution(rate float64) Solution {
	s := Solution{Levels: make([]int, len(a.levels)), Forecast: forecast(&a.used, rate)}
	for i, level := range a.levels {
		s.Levels[i] = int(level)
	}
	if a.cost > 0 {
		s.Gap = max(0, 1-max(0, a.bound)/a.cost)
	}
	return s
}

func (g *program) prices(objects []Object) vector {
	s := NewSummary(solveCells)
	for i := range objects {
		s.Add(objects[i])
	}
	return g.smooth(s.Objects()).maximise(0)
}

// fill spends the budgets. The prices fix only how the budgets trade against each
// other; their exact scale is that of the first step that does not fit.
func (g *program) fill(objects []Object) *answer {
	prices := g.prices(objects)
	weights, expected := vector{storage: prices[storage], bandwidth: prices[bandwidth]}, 1.0
	if weights == (vector{}) {
		// Nothing seemed to bind, but a budget may yet be short by a little.
		weights[storage], weights[bandwidth], expected = 1/max(1, g.Storage), 1/max(1, g.Bandwidth), 0
	}
	a, margin := g.greedy(objects, g.objective, &weights, expected, math.Inf(-1))
	exact := vector{}
	exact.add(&weights, margin)
	exact[g.objective] = 1
	a.cost, a.bound = a.used[g.objective], g.bound(objects, &exact)
	if prices[storage] > 0 && prices[bandwidth] > 0 {
		a.bound = max(a.bound, g.bound(objects, &prices))
	}
	return a
}

// reach adds copies, those that save the most hops for their cost first, until
// the hops are within their limit.
func (g *program) reach(objects []Object) *answer {
	prices := g.prices(objects)
	weights := vector{storage: 1, bandwidth: prices[bandwidth]}
	a, margin := g.greedy(objects, hops, &weights, 1/prices[hops], g.limit[hops])
	if margin > 0 {
		weights[hops] = 1 / margin
	}
	a.cost, a.bound = a.used[storage], g.bound(objects, &weights)
	return a
}
