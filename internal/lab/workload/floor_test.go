package workload

import (
	"math/bits"
	"math/rand/v2"
	"testing"
	"time"
)

// fewest searches every set of unit objects that a cache could keep after each request.
func fewest(requests []Request, held uint, room int, warmup time.Duration, memo map[[2]uint]int64) int64 {
	if len(requests) == 0 {
		return 0
	}
	key := [2]uint{uint(len(requests)), held}
	if cost, ok := memo[key]; ok {
		return cost
	}
	have, best := held|1<<requests[0].Object, int64(1<<30)
	for next := range have + 1 {
		if next&^have == 0 && bits.OnesCount(next) <= room {
			best = min(best, fewest(requests[1:], next, room, warmup, memo))
		}
	}
	if have != held && requests[0].At >= warmup {
		best++
	}
	memo[key] = best
	return best
}

func TestFloorIsTheOptimumForObjectsOfOneSize(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		objects, requests := []Object{{Size: 1}, {Size: 1}, {Size: 1}, {Size: 1}, {Size: 1}}, make([]Request, 20)
		for i := range requests {
			requests[i] = Request{At: time.Duration(i), Object: random.Int32N(5)}
		}
		w, room := FromRequests("", objects, requests), random.IntN(7)
		if got, want := w.Floor(int64(room)), fewest(requests, 0, room, w.Warmup, map[[2]uint]int64{}); got != want {
			t.Errorf("seed %d: the floor is %d, and the optimum %d", seed, got, want)
		}
	}
}

func TestFloorKeepsPartOfAnObject(t *testing.T) {
	w := FromRequests("", []Object{{Size: 10}}, []Request{{At: 0}, {At: 1}, {At: 2}, {At: 3}})
	if got := w.Floor(7); got != 6 {
		t.Errorf("two reads of 10 bytes with room for 7 fetch %d", got)
	}
}

func TestDaysHaveNights(t *testing.T) {
	s := Reference()
	s.Objects, s.Requests, s.Rate = 10, 8640, 0.1
	w, byDay := Days(s), [6]int{}
	for r := range w.Requests {
		if byDay[r.At/(24*time.Hour)]++; r.At%(24*time.Hour) > 4*time.Hour || r.At > w.Duration {
			t.Fatalf("a request at %v", r.At)
		}
	}
	if byDay != [6]int{1440, 1440, 1440, 1440, 1440, 1440} || w.Warmup != 72*time.Hour {
		t.Errorf("the days have %v requests, and the warm-up is %v", byDay, w.Warmup)
	}
}
