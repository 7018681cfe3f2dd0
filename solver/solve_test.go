package solver

import (
	"math"
	"math/rand/v2"
	"testing"
)

// levels are those of a ring in which each bit costs a fifth of a hop.
func levels(nodes float64) (all []Level) {
	for copies := nodes; copies >= 1; copies /= 2 {
		hops := (1 - copies/nodes) * (1 + math.Log2(nodes/copies)/5)
		all = append(all, Level{Copies: copies, Hops: hops, Latency: hops * 0.005})
	}
	return all
}

// reference is the reference workload at 16 nodes, with a fifth of the objects
// changing so that bandwidth binds as well as storage.
func reference(count int) (*Problem, []Object) {
	random := rand.New(rand.NewPCG(1, 1))
	p := &Problem{Levels: levels(16), Life: 3600, Upkeep: 0.05}
	objects := make([]Object, count)
	for i := range objects {
		size := min(8192*math.Exp(1.5*random.NormFloat64()), 4<<20)
		objects[i] = Object{Rate: 54 * math.Pow(float64(i+1), -0.91), Size: size, Miss: 0.08}
		if random.IntN(5) == 0 {
			objects[i].Updates = math.Pow(10, -1-2*random.Float64())
		}
		p.Storage += 16 * 0.05 * size
	}
	p.Bandwidth = p.Storage / 4000
	return p, objects
}

func small(random *rand.Rand) (*Problem, []Object) {
	p := &Problem{Levels: levels(8), Life: 100, Upkeep: 1, Transfer: 1e-7, Storage: math.Inf(1), Bandwidth: math.Inf(1)}
	objects := make([]Object, 1+random.IntN(5))
	for i := range objects {
		objects[i] = Object{Rate: math.Exp(2 * random.NormFloat64()), Size: 1000 * math.Exp(random.NormFloat64()), Miss: 0.1 * random.Float64()}
		if random.IntN(3) == 0 {
			objects[i].Updates, objects[i].MinCopies, objects[i].MaxCopies = random.Float64(), float64(random.IntN(3)), float64(random.IntN(9))
		}
	}
	return p, objects
}

// search tries every choice, and returns the least objective within the limits.
func search(g *program, objects []Object, used vector) float64 {
	for k, limit := range g.limit {
		if used[k] > limit {
			return math.Inf(1)
		}
	}
	if len(objects) == 0 {
		return used[g.objective]
	}
	best := math.Inf(1)
	for _, option := range g.options(nil, &objects[0]) {
		var v vector
		g.use(&v, &objects[0], option)
		v.add(&used, 1)
		best = min(best, search(g, objects[1:], v))
	}
	return best
}

// tally sums what a solution uses, and finds the most that one object's choice
// can change each measure.
func tally(t *testing.T, p *Problem, objects []Object, s Solution) (used, swing vector) {
	t.Helper()
	for i := range objects {
		var v, first vector
		p.use(&v, &objects[i], s.Levels[i])
		used.add(&v, objects[i].count())
		options := p.within(latency).options(nil, &objects[i])
		p.use(&first, &objects[i], options[0])
		p.use(&v, &objects[i], options[len(options)-1])
		for k := range swing {
			swing[k] = max(swing[k], math.Abs(v[k]-first[k]))
		}
		if most, fewest := p.span(&objects[i]); s.Levels[i] != NotStored && (s.Levels[i] < most || s.Levels[i] > fewest) {
			t.Fatalf("%+v got level %d", objects[i], s.Levels[i])
		}
	}
	if used[storage] > p.Storage || used[bandwidth] > p.Bandwidth {
		t.Fatalf("%+v uses %v", p, used)
	}
	return used, swing
}

func TestAgainstExhaustiveSearch(t *testing.T) {
	for seed := range uint64(600) {
		random := rand.New(rand.NewPCG(seed, 2))
		p, objects := small(random)
		constraints := seed % 3
		if constraints != 0 {
			p.Storage = 20_000 * random.Float64()
		}
		if constraints != 1 {
			p.Bandwidth = 1000 * random.Float64() * random.Float64()
		}
		s, err := p.Solve(objects)
		if err != nil {
			t.Fatal(err)
		}
		used, swing := tally(t, p, objects, s)
		best := search(p.within(latency), objects, vector{})
		if constraints != 2 && used[latency] > best+swing[latency] {
			t.Errorf("seed %d: latency %g is more than one object's %g above the optimum %g", seed, used[latency], swing[latency], best)
		}
		if bound := used[latency] * (1 - s.Gap); bound > best*(1+1e-6)+1e-12 {
			t.Errorf("seed %d: the bound %g is above the optimum %g", seed, bound, best)
		}
	}
}

func TestTargetAgainstExhaustiveSearch(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 3))
		p, objects := small(random)
		p.TargetHops = 0.01 + 1.5*random.Float64()
		s, err := p.Solve(objects)
		if err != nil {
			t.Fatal(err)
		}
		used, swing := tally(t, p, objects, s)
		allowance := p.TargetHops * totalRate(objects)
		best := search(p.reaching(allowance), objects, vector{})
		switch {
		case s.Unreachable != math.IsInf(best, 1):
			t.Errorf("seed %d: Unreachable is %t, and the optimum is %g", seed, s.Unreachable, best)
		case s.Unreachable:
			if nearest := search(p.within(hops), objects, vector{}); used[hops] > nearest*(1+1e-9) {
				t.Errorf("seed %d: %g hops, where %g is feasible", seed, used[hops], nearest)
			}
		case used[hops] > allowance || used[storage] > best+swing[storage]:
			t.Errorf("seed %d: %v, for an allowance of %g and an optimum of %g", seed, used, allowance, best)
		}
	}
}

func TestTwoConstraintsOnTheReferenceWorkload(t *testing.T) {
	p, objects := reference(40_960)
	s, err := p.Solve(objects)
	if err != nil {
		t.Fatal(err)
	}
	used, _ := tally(t, p, objects, s)
	t.Logf("gap %.4f%%, storage %.4f and bandwidth %.4f of the budgets", 100*s.Gap, used[storage]/p.Storage, used[bandwidth]/p.Bandwidth)
	if s.Gap > 0.01 || used[storage] < 0.95*p.Storage || used[bandwidth] < 0.95*p.Bandwidth {
		t.Error("want a gap within 1%, with both budgets binding")
	}
}

func TestHomesAgreeThroughASummary(t *testing.T) {
	for _, target := range []float64{0, 1} {
		p, objects := reference(8192)
		p.TargetHops = target
		merged := NewSummary(384)
		for home := range 16 {
			own := NewSummary(384)
			for i := home; i < len(objects); i += 16 {
				own.Add(objects[i])
			}
			for _, group := range own.Objects() {
				merged.Add(group)
			}
		}
		groups := merged.Objects()
		if len(groups) > 384 || math.Abs(totalRate(groups)/totalRate(objects)-1) > 1e-9 {
			t.Fatalf("%d cells with a rate of %g, for objects with %g", len(groups), totalRate(groups), totalRate(objects))
		}
		prices, _, err := p.Price(groups)
		exact, _ := p.Solve(objects)
		if err != nil {
			t.Fatal(err)
		}
		var used, v vector
		for i := range objects {
			p.use(&v, &objects[i], p.Choose(&prices, &objects[i]))
			used.add(&v, 1)
		}
		got := forecast(&used, totalRate(objects))
		if math.Abs(got.Storage/exact.Storage-1) > 0.1 || math.Abs(got.Latency/exact.Latency-1) > 0.1 {
			t.Errorf("target %g: the prices give %+v, and the whole list %+v", target, got, exact.Forecast)
		}
	}
}

// Every field gets every awkward value, alone and beside another.
func TestAwkwardInputs(t *testing.T) {
	values := []float64{0, math.SmallestNonzeroFloat64, 1e30, math.MaxFloat64, math.Inf(1), -1, math.NaN()}
	random := rand.New(rand.NewPCG(4, 4))
	answered := 0
	for range 2000 {
		p, objects := small(random)
		p.Storage, p.Bandwidth = 5000, 100
		o := &objects[0]
		fields := []*float64{&p.Storage, &p.Bandwidth, &p.TargetHops, &p.Life, &p.Upkeep, &p.Transfer, &p.Levels[0].Copies, &p.Levels[1].Hops,
			&p.Levels[2].Latency, &o.Count, &o.Rate, &o.Size, &o.Updates, &o.Miss, &o.Copies, &o.MinCopies, &o.MaxCopies}
		for range 2 {
			*fields[random.IntN(len(fields))] = values[random.IntN(len(values))]
		}
		s, err := p.Solve(objects)
		if _, _, priceErr := p.Price(objects); (err == nil) != (priceErr == nil) {
			t.Fatalf("Solve says %v, and Price %v", err, priceErr)
		}
		if err != nil {
			continue
		}
		answered++
		tally(t, p, objects, s)
		if sum := s.Latency + s.Hops + s.Storage + s.Bandwidth + s.Gap; math.IsNaN(sum) || math.IsInf(sum, 0) {
			t.Fatalf("%+v with %+v gives %+v", p, objects, s)
		}
	}
	if s, err := (&Problem{Levels: levels(1)}).Solve(nil); err != nil || len(s.Levels) != 0 || answered < 200 {
		t.Errorf("no objects give %+v, %v; %d awkward problems were answered", s, err, answered)
	}
	if _, err := new(Problem).Solve(nil); err == nil {
		t.Error("a problem without levels was answered")
	}
}

func BenchmarkMillionObjects(b *testing.B) {
	p, objects := reference(1_000_000)
	for b.Loop() {
		s, err := p.Solve(objects)
		if err != nil {
			b.Fatal(err)
		}
		b.ReportMetric(100*s.Gap, "%gap")
	}
}
