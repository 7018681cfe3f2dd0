package solver

import (
	"math"

	"gonum.org/v1/gonum/optimize"
)

// program is one knapsack: the least of one measure, within limits on others.
type program struct {
	*Problem
	objective int
	limit     vector
	// stored forbids NotStored.
	stored bool
}

var unlimited = vector{math.Inf(1), math.Inf(1), math.Inf(1), math.Inf(1), math.Inf(1)}

// within is the program of the least latency or hops that the budgets allow.
func (p *Problem) within(objective int) *program {
	g := &program{Problem: p, objective: objective, limit: unlimited}
	g.limit[storage], g.limit[bandwidth] = p.Storage, p.Bandwidth
	return g
}

// reaching is the program of the least storage that keeps every object stored
// and their hops within an allowance.
func (p *Problem) reaching(allowance float64) *program {
	g := &program{Problem: p, objective: storage, limit: unlimited, stored: true}
	g.limit[hops], g.limit[bandwidth] = allowance, p.Bandwidth
	return g
}

// options appends the options of o to buf, from the fewest copies to the most.
func (g *program) options(buf []int, o *Object) []int {
	if !g.stored {
		buf = append(buf, NotStored)
	}
	most, fewest := g.span(o)
	for l := fewest; l >= most; l-- {
		buf = append(buf, l)
	}
	return buf
}

// cheapest returns the option that costs least at the prices, and that cost. A
// tie goes to the fewer copies.
func (p *Problem) cheapest(o *Object, prices *vector, stored bool) (best int, least float64) {
	var v vector
	best, least = NotStored, math.Inf(1)
	if !stored {
		p.use(&v, o, NotStored)
		least = v.dot(prices)
	}
	most, fewest := p.span(o)
	for l := fewest; l >= most; l-- {
		p.use(&v, o, l)
		if cost := v.dot(prices); cost < least {
			best, least = l, cost
		}
	}
	return best, least
}

// worth is what the limits would fetch at the prices.
func (g *program) worth(prices *vector) (sum float64) {
	for k, limit := range g.limit {
		if prices[k] > 0 && !math.IsInf(limit, 1) {
			sum += prices[k] * limit
		}
	}
	return sum
}

// bound is the dual at the prices. No answer has a smaller objective.
func (g *program) bound(objects []Object, prices *vector) (sum float64) {
	for i := range objects {
		_, cost := g.cheapest(&objects[i], prices, g.stored)
		sum += cost * objects[i].count()
	}
	return sum - g.worth(prices)
}

// smoothDual is the dual with each minimum replaced by (Σ cost^-64)^(-1/64).
// That is concave like the minimum, has a gradient, and blurs only options
// within a few percent of each other, whatever an object's scale.
type smoothDual struct {
	*program
	// groups holds the use of each option of each group.
	groups [][]vector
}

const sharpness = 64

func (g *program) smooth(objects []Object) *smoothDual {
	d := &smoothDual{program: g, groups: make([][]vector, len(objects))}
	var options []int
	for i := range objects {
		options = g.options(options[:0], &objects[i])
		d.groups[i] = make([]vector, len(options))
		for j, option := range options {
			var v vector
			g.use(&v, &objects[i], option)
			d.groups[i][j].add(&v, objects[i].count())
		}
	}
	return d
}

// at returns the dual and what the objects use, which less the limits is its gradient.
func (d *smoothDual) at(prices *vector) (value float64, used vector) {
	var costs [math.MaxInt8 + 1]float64
	for _, options := range d.groups {
		best := 0
		for j := range options {
			if costs[j] = options[j].dot(prices); costs[j] < costs[best] {
				best = j
			}
		}
		if costs[best] == 0 {
			used.add(&options[best], 1)
			continue
		}
		var sum float64
		var blend vector
		for j := range options {
			ratio := costs[best] / costs[j]
			if ratio < 0.7 { // Its weight is below 1e-9.
				continue
			}
			weight := ratio
			for power := 1; power < sharpness; power *= 2 {
				weight *= weight
			}
			sum += weight
			blend.add(&options[j], weight*ratio)
		}
		scale := 1.0
		if sum > 1 {
			scale = math.Exp(-math.Log(sum) / sharpness)
		}
		value += costs[best] * scale
		used.add(&blend, scale/sum)
	}
	return value - d.worth(prices), used
}

// maximise finds the prices of the limits, given that of a byte from the origin.
// They span many orders of magnitude, so bisection finds the scale of each in turn.
// That settles a single limit. Of several, each price loosens the others' limits,
// and BFGS moves them together.
func (d *smoothDual) maximise(originPrice float64) (prices vector) {
	prices[origin] = originPrice
	prices[d.objective] = 1
	var binding []int
	for k, limit := range d.limit {
		if math.IsInf(limit, 1) {
			continue
		}
		if _, used := d.at(&prices); used[k] > limit {
			d.bisect(&prices, k)
			binding = append(binding, k)
		}
	}
	start, _ := d.at(&prices)
	if len(binding) < 2 || start == 0 {
		return prices
	}
	// Each price is its scale times a square, which keeps it from going negative.
	scaled := func(x []float64) *vector {
		v := prices
		for i, k := range binding {
			v[k] *= x[i] * x[i]
		}
		return &v
	}
	unit := math.Abs(start)
	problem := optimize.Problem{
		Func: func(x []float64) float64 {
			value, _ := d.at(scaled(x))
			return -value / unit
		},
		Grad: func(grad, x []float64) {
			_, used := d.at(scaled(x))
			for i, k := range binding {
				grad[i] = (d.limit[k] - used[k]) * 2 * x[i] * prices[k] / unit
			}
		},
	}
	settings := &optimize.Settings{GradientThreshold: 1e-4, FuncEvaluations: 200}
	// A failed line search still returns the best point seen.
	result, _ := optimize.Minimize(problem, []float64{1, 1}, settings, &optimize.BFGS{})
	if result != nil && -result.F*unit > start {
		if better := scaled(result.X); ordinary(better[:]...) {
			return *better
		}
	}
	return prices
}

// bisect raises price k until its limit holds.
func (d *smoothDual) bisect(prices *vector, k int) {
	low, high := 1/largest, largest
	for high > low*1.003 {
		prices[k] = math.Sqrt(low * high)
		if _, used := d.at(prices); used[k] > d.limit[k] {
			low = prices[k]
		} else {
			high = prices[k]
		}
	}
	prices[k] = high
}
