package workload

import (
	"math"
	"slices"
	"time"
)

// Flash is Zipf with a flash crowd in its middle third, for an object that is
// not asked for before or after. Measuring starts with the crowd.
func Flash(s Spec) *Workload {
	w := Zipf(s)
	crowd := &Crowd{Object: len(w.Objects), From: w.Duration / 3, Until: w.Duration / 3 * 2}
	w.Name, w.Crowd, w.Warmup = "flash", crowd, crowd.From
	w.Objects = append(w.Objects, generated(crowd.Object, min(4*s.MedianSize, s.MaxSize)))
	// The crowd takes half of the requests for half of the measured time.
	for i := range w.Rates {
		w.Rates[i] *= 0.75
	}
	w.Rates = append(w.Rates, s.Rate/4)
	w.Requests = redirected(w.Requests, func() func(Request) int32 {
		random := s.random(crowdStream)
		return func(r Request) int32 {
			if r.At >= crowd.From && r.At < crowd.Until && random.IntN(2) == 0 {
				return int32(crowd.Object)
			}
			return r.Object
		}
	})
	return w
}

// Reversal is Zipf with the order of popularity turned round when measuring starts.
func Reversal(s Spec) *Workload {
	w := Zipf(s)
	w.Name = "reversal"
	slices.Reverse(w.Rates)
	w.Requests = redirected(w.Requests, func() func(Request) int32 {
		return func(r Request) int32 {
			if r.At < w.Warmup {
				return r.Object
			}
			return int32(len(w.Objects)) - 1 - r.Object
		}
	})
	return w
}

// Changing is Zipf with a fifth of the objects changing, each between once and
// ten times in the run. Their lifetime is half of the time between changes.
func Changing(s Spec) *Workload {
	w := Zipf(s)
	w.Name = "changing"
	random := s.random(changeStream)
	for i := range w.Objects {
		if random.IntN(5) != 0 {
			continue
		}
		o := &w.Objects[i]
		o.ChangeEvery = max(4*time.Second, time.Duration(float64(w.Duration)/math.Pow(10, random.Float64())))
		o.Phase = time.Duration(random.Int64N(int64(o.ChangeEvery)))
		o.Lifetime = (o.ChangeEvery / 2).Truncate(time.Second)
	}
	return w
}

// Churn is Zipf with nodes failing. Three times in the measured part, a tenth of
// the nodes (one at least, but never all) go down for a sixth of that part.
func Churn(s Spec, nodes int) *Workload {
	const waves = 3
	w := Zipf(s)
	w.Name = "churn"
	random := s.random(churnStream)
	period := (w.Duration - w.Warmup) / waves
	for wave := range waves {
		start := w.Warmup + time.Duration(wave)*period + period/4
		victims := random.Perm(nodes)[:min(max(1, nodes/10), nodes-1)]
		for _, node := range victims {
			w.Events = append(w.Events, Event{At: start, Kind: NodeDown, Node: node})
		}
		for _, node := range victims {
			w.Events = append(w.Events, Event{At: start + period/2, Kind: NodeUp, Node: node})
		}
	}
	return w
}

// Days is Zipf in six equal parts, each followed by a silence five times as long.
// At a request a second, 86,400 requests make six days of four hours' traffic.
func Days(s Spec) *Workload {
	const days, nightPerDay = 6, 5
	w := Zipf(s)
	steady, day := w.Requests, max(1, w.Duration/days)
	stretch := func(at time.Duration) time.Duration { return at + min(at/day, days-1)*nightPerDay*day }
	w.Name, w.Duration, w.Warmup = "days", stretch(w.Duration), stretch(days/2*day)
	for i := range w.Rates {
		w.Rates[i] *= float64(days/2*day) / float64(w.Duration-w.Warmup)
	}
	w.Requests = func(yield func(Request) bool) {
		for r := range steady {
			if r.At = stretch(r.At); !yield(r) {
				return
			}
		}
	}
	return w
}

// Packages is Zipf over what a build fleet downloads, from 1 KiB to 1 GiB. One
// object in twenty is a layer of an image, and the others are packages.
func Packages(s Spec) *Workload {
	random := s.random(packageStream)
	objects := make([]Object, s.Objects)
	for i := range objects {
		median, sigma := float64(64<<10), 2.0
		if random.IntN(20) == 0 {
			median, sigma = 16<<20, 1.5
		}
		objects[i] = generated(i, int64(min(max(median*math.Exp(sigma*random.NormFloat64()), 1<<10), 1<<30)))
	}
	return zipfOver("packages", objects, s)
}
