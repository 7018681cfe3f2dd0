package solver

import (
	"math"
	"math/rand/v2"
	"testing"
)

// atPrices does what a cluster does: 16 homes sum up their objects, the root prices
// the merged summary, and each object chooses. It returns what they then use.
func atPrices(t *testing.T, p *Problem, objects []Object) (Forecast, Prices) {
	t.Helper()
	newSummary := func() *Summary {
		s := NewSummary(384)
		s.BySize = p.balanced()
		return s
	}
	merged := newSummary()
	for home := range 16 {
		own := newSummary()
		for i := home; i < len(objects); i += 16 {
			own.Add(objects[i])
		}
		for _, group := range own.Objects() {
			merged.Add(group)
		}
	}
	prices, _, err := p.Price(merged.Objects())
	if err != nil {
		t.Fatal(err)
	}
	var used, v vector
	for i := range objects {
		p.use(&v, &objects[i], p.Choose(&prices, &objects[i]))
		used.add(&v, 1)
	}
	return forecast(&used, totalRate(objects)), prices
}

// These are the bounds that docs/optimiser.md states.
func TestPricesComeCloseToTheBudgetsAndTheOptimum(t *testing.T) {
	var storage, bandwidth, latency float64
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 5))
		p, objects := reference(8192)
		random.Shuffle(len(objects), func(i, j int) { objects[i].Size, objects[j].Size = objects[j].Size, objects[i].Size })
		p.Storage *= math.Pow(4, 2*random.Float64()-1)
		p.Bandwidth *= math.Pow(10, 2*random.Float64())
		got, _ := atPrices(t, p, objects)
		exact, _ := p.Solve(objects)
		storage, bandwidth = max(storage, got.Storage/p.Storage), max(bandwidth, got.Bandwidth/p.Bandwidth)
		latency = max(latency, got.Latency/exact.Latency)
	}
	t.Logf("at worst %.3f of the storage, %.3f of the bandwidth and %.3f of the least latency", storage, bandwidth, latency)
	if storage > 1.1 || bandwidth > 1.05 || latency > 1.05 {
		t.Error("the bounds are 1.1, 1.05 and 1.05")
	}
}

// Bisection alone prices storage first, and leaves much of it unused once bandwidth
// has a price too.
func TestTheMinimiserFillsTwoBudgetsAtOnce(t *testing.T) {
	p, objects := reference(2048)
	p.Storage, p.Bandwidth = 2*p.Storage, 2*p.Bandwidth
	_, f, err := p.Price(objects)
	if err != nil || math.Abs(f.Storage/p.Storage-1) > 0.005 || math.Abs(f.Bandwidth/p.Bandwidth-1) > 0.005 {
		t.Errorf("the prices fill %.3f of the storage and %.3f of the bandwidth: %v", f.Storage/p.Storage, f.Bandwidth/p.Bandwidth, err)
	}
}

func TestExtraBytesBuysLatencyWithFewBytes(t *testing.T) {
	p, objects := reference(8192)
	p.Bandwidth = math.Inf(1)
	fastest, _ := p.Solve(objects)
	p.ExtraBytes = 1e-9
	leanest, _ := p.Solve(objects)
	p.ExtraBytes = 0.1
	exact, _ := p.Solve(objects)
	priced, prices := atPrices(t, p, objects)
	for _, f := range []Forecast{exact.Forecast, priced} {
		if exact.OriginBytes > 1.15*leanest.OriginBytes || f.OriginBytes > 0.6*fastest.OriginBytes || f.Latency > 0.8*leanest.Latency || f.Latency < fastest.Latency {
			t.Errorf("%+v, between %+v and %+v", f, leanest.Forecast, fastest.Forecast)
		}
	}
	p.Storage *= 2
	if roomy, dearer := atPrices(t, p, objects); roomy.OriginBytes > 0 || dearer.Origin <= prices.Origin {
		t.Errorf("with room for every object: %+v at %+v", roomy, dearer)
	}
}

// Most bytes are in objects whose rates differ little, and a coarse summary of those
// would misjudge what the allowance buys.
func TestASummaryBySizeDoesNearlyAsWellAsEveryObject(t *testing.T) {
	p, objects := reference(8192)
	p.Bandwidth, p.ExtraBytes = math.Inf(1), 0.05
	_, exact, _ := p.Price(objects)
	got, _ := atPrices(t, p, objects)
	latency, storage := got.Latency/exact.Latency, got.Storage/p.Storage
	if t.Logf("%.3f of the latency without a summary, in %.3f of the storage", latency, storage); math.Abs(latency-1) > 0.05 || math.Abs(storage-1) > 0.05 {
		t.Error("each must be within 5%")
	}
	for _, limit := range []int{1, 2, 7, 384} {
		s := NewSummary(limit)
		s.BySize = true
		for _, o := range objects {
			s.Add(o)
		}
		if groups := s.Objects(); len(groups) > limit || math.Abs(totalRate(groups)/totalRate(objects)-1) > 1e-9 {
			t.Errorf("%d cells of at most %d have a rate of %g", len(groups), limit, totalRate(groups))
		}
	}
}
