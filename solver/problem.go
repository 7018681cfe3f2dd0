// Package solver chooses replication levels. Each object takes one option: a
// level, the home alone, or not stored. That is a multiple-choice knapsack: with
// a price on each constraint every object chooses alone, and the right prices
// are those that maximise the dual.
//
// Solve answers for a list of objects that one party knows in full. Nodes that
// each know a part merge a Summary, call Price on it, and Choose for their own.
// The package has no network and no clock.
package solver

import (
	"errors"
	"fmt"
	"math"
)

// NotStored is the option of keeping no copy.
const NotStored = -1

// Level is what it means to keep an object at one level.
type Level struct {
	Copies float64 `cbor:"1,keyasint"`
	// Hops and Latency, in seconds, are means over the queries at all nodes.
	Hops    float64 `cbor:"2,keyasint"`
	Latency float64 `cbor:"3,keyasint"`
}

// Object is an object, or a group of similar ones.
type Object struct {
	// Count is the size of the group. Zero means one.
	Count float64
	// Rate is in queries a second, Size in bytes, Updates in changes a second.
	Rate, Size, Updates float64
	// Miss is what a query costs at the origin, in seconds.
	Miss float64
	// Copies is the number that exist, and so need not be made.
	Copies float64
	// A stored object has from MinCopies to MaxCopies. Zero is no limit, and
	// MinCopies wins a conflict.
	MinCopies, MaxCopies float64
}

// Problem is a cluster and its goal. It passes between nodes, as do Level, Prices
// and Forecast, so their field numbers are fixed.
type Problem struct {
	// Levels go from the most copies to the fewest. The last is the home alone.
	Levels []Level `cbor:"1,keyasint"`
	// Transfer is the seconds that a byte adds to a hop.
	Transfer float64 `cbor:"2,keyasint"`
	// Upkeep is the bytes a second that each replica costs beside its updates.
	Upkeep float64 `cbor:"3,keyasint"`
	// Life is the seconds over which the making of a replica is spread. Zero
	// makes it free.
	Life float64 `cbor:"4,keyasint"`
	// Storage, in bytes, and Bandwidth, in bytes a second, are the budgets of
	// the whole cluster. Infinity is no limit.
	Storage   float64 `cbor:"5,keyasint"`
	Bandwidth float64 `cbor:"6,keyasint"`
	// TargetHops asks for the least storage that reaches this mean hop count,
	// the trip to the origin being one hop. Zero asks for the least latency.
	TargetHops float64 `cbor:"7,keyasint"`
	// ExtraBytes, unless it is zero or there is a hop target, limits the bytes from
	// origins: they may exceed the fewest that the budgets allow by this share.
	ExtraBytes float64 `cbor:"8,keyasint,omitempty"`
}

// The measures of an option. Latency, hops and the origin's bytes are summed over
// a second's queries.
const (
	latency = iota
	hops
	storage
	bandwidth
	origin
	measures
)

// vector holds an amount, a limit or a price for each measure.
type vector [measures]float64

func (v *vector) dot(w *vector) float64 {
	return v[0]*w[0] + v[1]*w[1] + v[2]*w[2] + v[3]*w[3] + v[4]*w[4]
}

func (v *vector) add(w *vector, times float64) {
	for k := range v {
		v[k] += w[k] * times
	}
}

func (o *Object) count() float64 {
	if o.Count == 0 {
		return 1
	}
	return o.Count
}

// use sets v to what one such object takes under an option.
func (p *Problem) use(v *vector, o *Object, option int) {
	if option == NotStored {
		home := &p.Levels[len(p.Levels)-1]
		*v = vector{o.Rate * (home.Latency + home.Hops*o.Size*p.Transfer + o.Miss), o.Rate * (home.Hops + 1), origin: o.Rate * o.Size}
		return
	}
	l := &p.Levels[option]
	v[latency] = o.Rate * (l.Latency + l.Hops*o.Size*p.Transfer)
	v[hops] = o.Rate * l.Hops
	v[storage], v[origin] = o.Size*l.Copies, 0
	v[bandwidth] = (o.Size*o.Updates + p.Upkeep) * (l.Copies - 1)
	if p.Life > 0 && l.Copies > o.Copies && l.Copies > 1 {
		v[bandwidth] += o.Size * (l.Copies - max(o.Copies, 1)) / p.Life
	}
}

// span returns the levels with the most and the fewest copies that o may take.
func (p *Problem) span(o *Object) (most, fewest int) {
	fewest = len(p.Levels) - 1
	for fewest > 0 && p.Levels[fewest].Copies < o.MinCopies {
		fewest--
	}
	for o.MaxCopies > 0 && most < fewest && p.Levels[most].Copies > o.MaxCopies {
		most++
	}
	return most, fewest
}

// largest bounds every input, and its inverse every divisor, so that no sum of
// products overflows.
const largest = 1e30

func ordinary(values ...float64) bool {
	for _, v := range values {
		if !(v >= 0 && v <= largest) {
			return false
		}
	}
	return true
}

// valid reports whether every field is a number from 0 to 1e30.
func (o *Object) valid() bool {
	return ordinary(o.Count, o.Rate, o.Size, o.Updates, o.Miss, o.Copies, o.MinCopies, o.MaxCopies)
}

func (p *Problem) check(objects []Object) error {
	if len(p.Levels) == 0 || len(p.Levels) > math.MaxInt8 {
		return fmt.Errorf("solver: %d levels: there must be from 1 to %d", len(p.Levels), math.MaxInt8)
	}
	for i, l := range p.Levels {
		if !ordinary(l.Copies-1, l.Hops, l.Latency) || i > 0 && l.Copies > p.Levels[i-1].Copies {
			return fmt.Errorf("solver: level %d is %+v: copies must fall towards 1, and all be numbers from 0 to %g", i, l, largest)
		}
	}
	if !(p.Storage >= 0 && p.Bandwidth >= 0) {
		return errors.New("solver: a budget is negative or not a number")
	}
	if !ordinary(p.Transfer, p.Upkeep, p.Life, p.TargetHops, p.ExtraBytes) || p.Life > 0 && p.Life < 1/largest {
		return fmt.Errorf("solver: Transfer, Upkeep, Life, TargetHops and ExtraBytes must be numbers from 0 to %g", largest)
	}
	for i := range objects {
		if !objects[i].valid() {
			return fmt.Errorf("solver: object %d is %+v: each field must be a number from 0 to %g", i, objects[i], largest)
		}
	}
	return nil
}

func totalRate(objects []Object) (rate float64) {
	for i := range objects {
		rate += objects[i].Rate * objects[i].count()
	}
	return rate
}

func mean(sum, rate float64) float64 {
	if rate == 0 {
		return 0
	}
	return sum / rate
}
