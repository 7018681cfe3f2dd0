package cobweb

import (
	"math"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// steady stores n objects, and returns a round's counts for them.
func (b *fakeHost) steady(n ring.Point, size int64) (counts []control.Count) {
	for p := range n {
		b.fetch(p, size)
		counts = append(counts, control.Count{Point: p, Queries: 2})
	}
	return counts
}

func TestAMonthOfSilenceCostsNothing(t *testing.T) {
	b := newFakeHost(control.Settings{Balanced: true})
	b.rounds(100, b.steady(100, 1000)...)
	b.rounds(int(2 * dormantAfter / control.Interval))
	b.now, b.sent = b.now+31*24*time.Hour, nil
	b.rounds(600)
	if _, class, _ := b.Stat(1); class != object.Placed || b.standing(1).Level != 0 || b.standing(1).Rate > 1e-6 || len(b.sent) > 600/idleTicks {
		t.Errorf("class %d, %+v, and %d messages in ten idle minutes", class, b.standing(1), len(b.sent))
	}
}

func TestACrowdLosesItsReplicasAndKeepsItsHistory(t *testing.T) {
	const lesson, stray = 1000, 1001
	b := newFakeHost(control.Settings{})
	others := b.steady(100, 5<<20)
	b.fetch(lesson, 5<<20)
	b.rounds(20, append(others, control.Count{Point: lesson, Queries: 100})...)
	during := b.standing(lesson)
	b.rounds(600, others...)
	b.fetch(stray, 5<<20)
	b.rounds(1, others...)
	if after := b.standing(lesson); during.Level != 0 || after.Level != control.HomeAlone || b.homes.get(lesson).claim.worth <= b.homes.get(stray).claim.worth {
		t.Errorf("%+v in the crowd, and %+v after it", during, after)
	}
}

func TestDemandOutlastsARestart(t *testing.T) {
	b := newFakeHost(control.Settings{})
	b.fetch(500, 1000)
	b.rounds(100, b.steady(10, 1000)...)
	next := newFakeHost(control.Settings{})
	next.cache = b.cache
	next.Restore(b.Demand(10))
	next.rounds(firstAudit + 1)
	was, is := b.keepRate(b.homes.get(1)), next.keepRate(next.homes.get(1))
	if next.standing(1).Level != 0 || next.Status().Tracked != 10 || math.Abs(is/was-1) > 0.01 {
		t.Errorf("%+v among %d, with a rate of %g that was %g", next.standing(1), next.Status().Tracked, is, was)
	}
}

func TestAScanIsBoundedAndSparesTheHotSet(t *testing.T) {
	b := newFakeHost(control.Settings{})
	hot := b.steady(100, 100_000)
	b.rounds(20, hot...)
	b.homes.limit = 5000
	for i := range ring.Point(20_000) {
		if b.fetch(1000+i, 500_000); i%200 == 0 {
			b.rounds(1, hot...)
		}
	}
	if tracked := b.Status().Tracked; tracked != b.homes.limit {
		t.Errorf("%d objects are tracked", tracked)
	}
	for _, c := range hot {
		if _, class, _ := b.Stat(c.Point); class != object.Placed || b.standing(c.Point).Level != 0 {
			t.Fatalf("a hot object is in class %d: %+v", class, b.standing(c.Point))
		}
	}
}

// By their counts alone, the scan's objects would save fifty times as much for their room.
func TestAScanOfSmallObjectsIsDiscounted(t *testing.T) {
	b := newFakeHost(control.Settings{})
	b.fetch(1, 100_000)
	b.rounds(1, control.Count{Point: 1, Queries: 1})
	for i := range ring.Point(10_000) {
		if b.fetch(1000+i, 1000); i%200 == 0 {
			b.rounds(1)
		}
	}
	b.rounds(sweepTicks)
	if twice, once := b.homes.get(1).claim.worth, b.homes.get(5000).claim.worth; twice <= once {
		t.Errorf("an object asked for twice is worth %d, and one of the scan %d", twice, once)
	}
	if class, _ := b.Keep("", 2, 1000, lookup.Fetcher); class != object.Passive {
		t.Error("the next of the scan is placed as it arrives")
	}
}

func TestALargeArrivalTakesOnlyTheRoomOfLesserObjects(t *testing.T) {
	b := newFakeHost(control.Settings{})
	b.rounds(30, b.steady(101, 10<<20)...)
	for size, want := range map[int64]object.Class{5 << 20: object.Placed, 15 << 20: object.Passive, 400 << 20: object.Placed} {
		if class, _ := b.Keep("", 1000, size, lookup.Fetcher); class != want {
			t.Errorf("%d MiB arrive in class %d, with 14 MiB free", size>>20, class)
		}
	}
}

func TestObjectsWithoutARecordAreInTheSummary(t *testing.T) {
	b := newFakeHost(control.Settings{Balanced: true})
	b.homes.limit = 100
	for p := range ring.Point(800) {
		b.fetch(p, 1<<20)
	}
	b.rounds(300, control.Count{Point: 799, Queries: 1})
	if planned := b.pricing.bytes; math.Abs(planned/(800<<20)-1) > 0.01 || math.Abs(float64(b.room.kept)/(800<<20)-1) > 0.01 {
		t.Errorf("of 800 MiB, %.0f are in the summary and %d claimed", planned/(1<<20), b.room.kept>>20)
	}
}
