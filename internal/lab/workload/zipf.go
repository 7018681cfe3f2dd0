package workload

import (
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"
)

// Spec is the shape of a generated workload. Its counts and Rate are positive.
type Spec struct {
	Objects, Requests int
	// Rate is the whole cluster's requests a second.
	Rate float64
	// Zipf is the exponent: the object of rank r is wanted in proportion to r^-Zipf.
	Zipf float64
	// Sizes are log-normal and independent of popularity.
	MedianSize, MaxSize int64
	SizeSigma           float64
	Seed                uint64
}

// Reference is the workload for which the docs state their figures.
func Reference() Spec {
	return Spec{
		Objects: 40960, Requests: 1_000_000, Rate: 1000, Zipf: 0.91,
		MedianSize: 8 << 10, SizeSigma: 1.5, MaxSize: 4 << 20, Seed: 1,
	}
}

// Each use of chance has a stream of its own, so that a workload's variants
// share their catalogue and their requests.
const (
	sizeStream = iota + 1
	requestStream
	crowdStream
	changeStream
	churnStream
	folderStream
	packageStream
	zoneStream
)

func (s Spec) random(stream uint64) *rand.Rand { return rand.New(rand.NewPCG(s.Seed, stream)) }

// at is the time by which n requests have been made.
func (s Spec) at(n float64) time.Duration { return time.Duration(n / s.Rate * float64(time.Second)) }

// Zipf is a steady workload. Object 0 is the most popular.
func Zipf(s Spec) *Workload {
	random := s.random(sizeStream)
	objects := make([]Object, s.Objects)
	for i := range objects {
		size := float64(s.MedianSize) * math.Exp(s.SizeSigma*random.NormFloat64())
		objects[i] = generated(i, int64(max(1, min(size, float64(s.MaxSize)))))
	}
	return zipfOver("zipf", objects, s)
}

func generated(index int, size int64) Object {
	return Object{URL: Host + "/" + strconv.Itoa(index), Size: size, Lifetime: Forever}
}

func zipfOver(name string, objects []Object, s Spec) *Workload {
	rates := make([]float64, len(objects))
	cumulative := make([]float64, len(objects))
	var total float64
	for i := range rates {
		rates[i] = math.Pow(float64(i+1), -s.Zipf)
		total += rates[i]
		cumulative[i] = total
	}
	for i := range rates {
		rates[i] *= s.Rate / total
	}
	requests := func(yield func(Request) bool) {
		random := s.random(requestStream)
		for i := range s.Requests {
			object, _ := slices.BinarySearch(cumulative, random.Float64()*total)
			if !yield(Request{At: s.at(float64(i) + random.Float64()), Object: int32(object), Client: random.Int32()}) {
				return
			}
		}
	}
	return &Workload{
		Name: name, Objects: objects, Requests: requests, Count: s.Requests, Rates: rates,
		Duration: s.at(float64(s.Requests)), Warmup: s.at(float64(s.Requests / 2)),
	}
}

// redirected passes each request through a function that newPass makes anew for
// every pass, so that it may hold a source of chance.
func redirected(requests iter.Seq[Request], newPass func() func(Request) int32) iter.Seq[Request] {
	return func(yield func(Request) bool) {
		choose := newPass()
		for r := range requests {
			if r.Object = choose(r); !yield(r) {
				return
			}
		}
	}
}
