package longterm

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

func TestTheClockKeepsUpWithTrafficAndStopsWithIt(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 4))
	for _, rate := range []float64{0.05, 1, 500} {
		var c Clock
		pass := func(rate float64, d time.Duration) float64 {
			before := c.Now()
			for range d / time.Second {
				queries := 0
				if rate > 0 {
					queries = int(distuv.Poisson{Lambda: rate, Src: random}.Rand())
				}
				c.Tick(uint64(queries), queries)
			}
			return float64(c.Now()-before) / float64(d)
		}
		pass(rate, time.Hour)
		day, night, still, morning := pass(rate, 3*time.Hour), pass(0, 20*time.Hour), c.Speed(), pass(rate, time.Hour)
		if trickle := pass(rate/100, 4*time.Hour); day < 0.97 || night > 0.01 || still > 0.01 || morning < 0.97 || trickle > 0.05 {
			t.Errorf("at %g a second it runs at %.3f by day, %.3f by night, %.3f next morning and %.3f in a trickle", rate, day, night, morning, trickle)
		}
	}
}

func TestHistoryMeasuresARateAndFadesWithTurnover(t *testing.T) {
	var z Horizon
	var hourly, once History
	once.Add(&z, 100)
	for range 500 {
		z.Advance(time.Hour, 0)
		hourly.Add(&z, 1)
	}
	once.Add(&z, 0)
	if math.Abs(hourly.Rate(&z)*3600-1) > 0.01 || once.Queries() > 1 {
		t.Errorf("a query an hour is measured as %g, and %g of 100 are left after three weeks", hourly.Rate(&z)*3600, once.Queries())
	}
	before := hourly.Queries()
	z.Advance(time.Second, maxTurnovers)
	if hourly.Add(&z, 0); math.Abs(hourly.Queries()/before*math.E-1) > 0.01 {
		t.Errorf("%g of %g queries are left", hourly.Queries(), before)
	}
}

func TestForgettingKeepsRatesAndLetsThemMoveSooner(t *testing.T) {
	var z Horizon
	var h History
	z.Advance(1000*time.Second, 0)
	h.Add(&z, 1000)
	z.Forget(0.1)
	kept := h.Rate(&z)
	z.Advance(100*time.Second, 0)
	if later := h.Rate(&z); math.Abs(kept-1) > 0.01 || math.Abs(later-0.5) > 0.01 || z.Watched() < 1099*time.Second {
		t.Errorf("a rate of 1 became %g, and %g after a silence, in %v watched", kept, later, z.Watched())
	}
}
