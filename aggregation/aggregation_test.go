package aggregation

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// feed gives an estimate Poisson queries for a number of seconds.
func feed(e *Estimate, now *time.Duration, rate float64, seconds int, random *rand.Rand) {
	for range seconds {
		*now += time.Second
		if queries := (distuv.Poisson{Lambda: rate, Src: random}).Rand(); queries > 0 {
			e.Add(*now, uint32(queries))
		}
	}
	e.Add(*now, 0)
}

func TestSteadyRatesAreMeasured(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, rate := range []float64{0.02, 1, 50, 5000} {
		var sum float64
		const objects = 50
		for range objects {
			e, now := NewEstimate(0, 0, 0), time.Duration(0)
			feed(&e, &now, rate, 1000, random)
			sum += e.Rate()
		}
		if mean := sum / objects; math.Abs(mean/rate-1) > 0.08 {
			t.Errorf("a rate of %g is measured as %g", rate, mean)
		}
	}
}

func TestRateRisesAtOnceAndDecaysThroughSilence(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	now := time.Hour
	e := NewEstimate(now, 0, now)
	feed(&e, &now, 0.01, 1000, random)
	feed(&e, &now, 200, 1, random)
	if e.Rate() < 150 {
		t.Errorf("one interval into a crowd of 200 a second, the rate is %g", e.Rate())
	}
	feed(&e, &now, 200, 60, random)
	e.Add(now+10*time.Second, 0)
	soon := e.Rate()
	e.Add(now+10*time.Minute, 0)
	if soon > 1 || e.Rate() > soon/10 || e.Rate() <= 0 {
		t.Errorf("after the crowd the rate is %g in ten seconds and %g in ten minutes", soon, e.Rate())
	}
}

func TestCountsAreMergedAndSentOncePerNextHop(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 3))
	view := &ring.View{Self: ring.Member{Position: ring.Point(random.Uint64())}}
	for range 9 {
		view.Peers = append(view.Peers, ring.Member{Position: ring.Point(random.Uint64())})
	}
	var b Batch
	want := map[ring.Point]uint32{}
	for range 2000 {
		p := ring.Point(random.Uint64N(256) << 56)
		b.Add(p, 3)
		want[p] += 3
	}
	served := map[*ring.Member]bool{}
	b.Flush(view, func(to *ring.Member, counts []control.Count) {
		for _, c := range counts {
			if served[to] || view.Closest(c.Point) != to || want[c.Point] != c.Queries {
				t.Fatalf("%v got %v; want %d, in one batch", to.Position, c, want[c.Point])
			}
			delete(want, c.Point)
		}
		served[to] = true
	})
	b.Flush(view, func(*ring.Member, []control.Count) { t.Error("counts were sent twice") })
	if len(want) > 0 {
		t.Errorf("%d counts were lost", len(want))
	}
}

func TestAFullBatchGivesUpTheSmallestCounts(t *testing.T) {
	const early, late, piecemeal, scan = 1, 2, 3, 100
	var b Batch
	b.Add(early, 500)
	for i := range 3 * maxPending {
		if b.Add(ring.Point(scan+i), 1); i >= 2*maxPending && i%1024 == 0 {
			b.Add(piecemeal, 1)
		}
	}
	b.Add(late, 500)
	got := map[ring.Point]uint32{}
	b.Flush(&ring.View{}, func(_ *ring.Member, counts []control.Count) {
		for _, c := range counts {
			got[c.Point] += c.Queries
		}
	})
	if len(got) != maxPending || got[early] != 500 || got[late] != 500 || got[piecemeal] != maxPending/1024 {
		t.Errorf("among %d counts the hot objects have %d, %d and %d", len(got), got[early], got[late], got[piecemeal])
	}
}
