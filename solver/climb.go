package solver

import "math"

// step moves an object to the next corner of its options' convex hull.
type step struct {
	// yield is the saving for each unit of weighted resource. It is not
	// negative, so its bits sort as it does.
	yield  float32
	object int32
	to     int8
}

// climb starts each object at its fewest copies and takes the steps in order of
// yield, passing over those that would break a budget, until the measure is at
// most enough. Up to the first step passed over, that is the optimum of the
// linear relaxation. It also returns the yield at that margin, or zero if every
// step was taken.
func (g *program) climb(objects []Object, measure int, weights *vector, enough float64) (*answer, float64) {
	a := &answer{levels: make([]int8, len(objects))}
	steps := make([]step, 0, 2*len(objects))
	var options []int
	var from, to vector
	for i := range objects {
		o := &objects[i]
		options = g.options(options[:0], o)
		a.levels[i] = int8(options[0])
		g.use(&from, o, options[0])
		a.used.add(&from, o.count())
		steps = g.appendSteps(steps, o, int32(i), options, measure, weights)
	}
	// The running sums gather rounding errors, which must not break a budget.
	const slack = 1 - 1e-9
	var margin, last float32
	for _, s := range sortByYield(steps) {
		if a.used[measure] <= enough*slack {
			break
		}
		o := &objects[s.object]
		g.use(&from, o, int(a.levels[s.object]))
		g.use(&to, o, int(s.to))
		used := a.used
		used.add(&to, o.count())
		used.add(&from, -o.count())
		if used[storage] <= g.Storage*slack && used[bandwidth] <= g.Bandwidth*slack {
			a.used, a.levels[s.object], last = used, s.to, s.yield
		} else if margin == 0 {
			margin = s.yield
		}
	}
	if a.used[measure] <= enough {
		margin = last
	}
	// Subtraction may have left a sum that should be zero a little below it.
	a.used[latency], a.used[hops] = max(0, a.used[latency]), max(0, a.used[hops])
	return a, float64(margin)
}

// appendSteps appends the lower convex hull of an object's options. Its yields
// fall, so a stable sort keeps the steps of one object in order.
func (g *program) appendSteps(steps []step, o *Object, index int32, options []int, measure int, weights *vector) []step {
	type corner struct{ resource, cost float64 }
	var v vector
	g.use(&v, o, options[0])
	hull := append(make([]corner, 0, 16), corner{v.dot(weights), v[measure]})
	for _, option := range options[1:] {
		g.use(&v, o, option)
		next := corner{v.dot(weights), v[measure]}
		if next.cost >= hull[len(hull)-1].cost {
			continue
		}
		for {
			last := hull[len(hull)-1]
			yield := float32(min((last.cost-next.cost)/math.Abs(next.resource-last.resource), math.MaxFloat32))
			if len(hull) == 1 || yield <= steps[len(steps)-1].yield {
				hull, steps = append(hull, next), append(steps, step{yield, index, int8(option)})
				break
			}
			hull, steps = hull[:len(hull)-1], steps[:len(steps)-1]
		}
	}
	return steps
}

// sortByYield is a stable radix sort, highest yield first. On the steps of a
// million objects a comparison sort would take most of the time.
func sortByYield(steps []step) []step {
	const digitBits = 11
	spare := make([]step, len(steps))
	for shift := 0; shift < 32; shift += digitBits {
		digit := func(s step) uint32 { return ^math.Float32bits(s.yield) >> shift % (1 << digitBits) }
		var start [1 << digitBits]int
		for _, s := range steps {
			start[digit(s)]++
		}
		sum := 0
		for d, n := range start {
			start[d], sum = sum, sum+n
		}
		for _, s := range steps {
			d := digit(s)
			spare[start[d]] = s
			start[d]++
		}
		steps, spare = spare, steps
	}
	return steps
}
