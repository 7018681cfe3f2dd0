package solver

import (
	"math"
	"slices"
)

// The price of a byte from the origin, in seconds, lies between one that changes
// nothing and one that dwarfs any latency.
const (
	minOriginPrice = 1e-8
	maxOriginPrice = 1e-3
)

func (p *Problem) balanced() bool { return p.ExtraBytes > 0 && p.TargetHops == 0 }

// balance finds the lowest price of a byte from the origin at which those bytes are
// within ExtraBytes of their least. They fall as it rises, so bisection finds it.
func (d *smoothDual) balance() (prices, used vector) {
	prices = d.maximise(maxOriginPrice)
	_, used = d.at(&prices)
	limit := used[origin] * (1 + d.ExtraBytes)
	for low := minOriginPrice; limit > 0 && prices[origin] > 1.2*low; {
		trial := d.maximise(math.Sqrt(low * prices[origin]))
		if _, then := d.at(&trial); then[origin] > limit {
			low = trial[origin]
		} else {
			prices, used = trial, then
		}
	}
	return prices, used
}

// solveBalanced finds that price from a summary, and solves with it added to each
// miss. The gap is that of the latency with the price included.
func (p *Problem) solveBalanced(objects []Object) Solution {
	summary := NewSummary(solveCells)
	summary.BySize = true
	for i := range objects {
		summary.Add(objects[i])
	}
	prices, _ := p.within(latency).smooth(summary.Objects()).balance()
	priced := slices.Clone(objects)
	for i := range priced {
		priced[i].Miss = min(priced[i].Miss+prices[origin]*priced[i].Size, largest)
	}
	a := p.within(latency).fill(priced)
	a.used[latency] = max(0, a.used[latency]-prices[origin]*a.used[origin])
	return a.solution(totalRate(objects))
}
