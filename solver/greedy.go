package solver

import (
	"cmp"
	"math"
	"slices"
)

// step moves an object to the next corner of its options' convex hull.
type step struct {
	// yield is the saving for each unit of weighted resource. It is not
	// negative, so its bits sort as it does.
	yield  float32
	object int32
	to     int8
}

// greedy starts each object at its fewest copies and takes the steps in order of
// yield, passing over those that would break a budget, until the measure is at
// most enough. Up to the first step passed over, that is the optimum of the
// linear relaxation. It also returns the yield at that margin, or zero if every
// step was taken.
//
// The order matters only near the margin. Where the expected margin proves right,
// the steps far from it are taken as they lie in memory, which is much quicker.
func (g *program) greedy(objects []Object, measure int, weights *vector, expected, enough float64) (*answer, float64) {
	c := &greedyPass{program: g, objects: objects, measure: measure, enough: enough}
	c.levels = make([]int8, len(objects))
	high, low := make([]step, 0, 2*len(objects)), make([]step, 0, 2*len(objects))
	var near, steps []step
	var options []int
	var first vector
	for i := range objects {
		o := &objects[i]
		options = g.options(options[:0], o)
		c.levels[i] = int8(options[0])
		g.use(&first, o, options[0])
		c.used.add(&first, o.count())
		steps = g.appendSteps(steps[:0], o, int32(i), options, measure, weights)
		for _, s := range steps {
			switch yield := float64(s.yield); {
			case yield > expected*nearness:
				high = append(high, s)
			case yield > expected/nearness:
				near = append(near, s)
			default:
				low = append(low, s)
			}
		}
	}
	start := *c
	start.levels = slices.Clone(c.levels)
	if c.take(high); c.margin > 0 || c.reached() {
		*c = start
		c.take(sortByYield(high))
	}
	if c.take(sortByYield(near)); c.margin == 0 && !c.reached() {
		low = sortByYield(low)
	}
	if c.take(low); c.reached() {
		c.margin = c.least
	}
	// Subtraction may have left a sum that should be zero a little below it.
	c.used[latency], c.used[hops] = max(0, c.used[latency]), max(0, c.used[hops])
	return &c.answer, float64(c.margin)
}

const (
	// Yields within a factor of nearness of the expected margin are sorted.
	nearness = 1.1
	// The running sums gather rounding errors, which must not break a limit.
	slack = 1 - 1e-9
)

type greedyPass struct {
	*program
	answer
	objects []Object
	measure int
	enough  float64
	// margin is the yield of the first step passed over, and least the lowest taken.
	margin, least float32
}

func (c *greedyPass) reached() bool { return c.used[c.measure] <= c.enough*slack }

func (c *greedyPass) take(steps []step) {
	var from, to vector
	for _, s := range steps {
		if c.reached() {
			return
		}
		o := &c.objects[s.object]
		c.use(&from, o, int(c.levels[s.object]))
		c.use(&to, o, int(s.to))
		used := c.used
		used.add(&to, o.count())
		used.add(&from, -o.count())
		if used[storage] <= c.Storage*slack && used[bandwidth] <= c.Bandwidth*slack {
			c.used, c.levels[s.object], c.least = used, s.to, min(cmp.Or(c.least, s.yield), s.yield)
		} else if c.margin == 0 {
			c.margin = s.yield
		}
	}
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

// sortByYield is a stable radix sort, highest yield first. It bounds the time
// for a million objects when the margin is not where it was expected.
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
