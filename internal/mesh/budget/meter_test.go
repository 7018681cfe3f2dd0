package budget

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// Greedy senders ask for pieces of up to most of a minute's budget. Each piece's
// bytes really move at some random moment between its start and its end.
func TestNoMinuteExceedsTheBudget(t *testing.T) {
	const rate, run = 100_000, 10 * time.Minute
	type piece struct {
		size      int64
		moves, to time.Duration
	}
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 1))
		m, largest := NewMeter(rate), []int64{rate / 10, 3 * rate, 50 * rate}[seed%3]
		var open, all []piece
		var total int64
		for now := time.Duration(0); now < run; now += Retry {
			open = slices.DeleteFunc(open, func(p piece) bool {
				if p.to <= now {
					m.End(now, p.size, p.size)
				}
				return p.to <= now
			})
			for size := random.Int64N(largest); m.Begin(now, size, seed%2 == 0); size = random.Int64N(largest) {
				took := time.Duration(random.Int64N(int64(2 * time.Second)))
				p := piece{size, now + time.Duration(random.Float64()*float64(took)), now + took}
				open, all, total = append(open, p), append(all, p), total+size
			}
			if m.Spend(now, 100) {
				all = append(all, piece{size: 100 - Overhead, moves: now})
			}
		}
		slices.SortFunc(all, func(a, b piece) int { return int(a.moves - b.moves) })
		first, sum := 0, int64(0)
		for _, p := range all {
			for sum += p.size + Overhead; all[first].moves < p.moves-time.Minute; first++ {
				sum -= all[first].size + Overhead
			}
			if sum > 60*rate {
				t.Fatalf("seed %d: %d bytes in the minute up to %s", seed, sum, p.moves)
			}
		}
		if total < int64(0.6*rate*run.Seconds()) {
			t.Errorf("seed %d: only %d bytes were admitted", seed, total)
		}
	}
}

func TestUrgentCopiesPassPacedOnes(t *testing.T) {
	m := NewMeter(1 << 20)
	for m.Begin(0, 1<<20, false) {
	}
	if !m.Begin(0, 30<<20, true) || m.Begin(0, 30<<20, true) {
		t.Error("want room for one urgent copy of half a minute's budget, and not for two")
	}
	if NewMeter(0).Begin(0, 0, true) {
		t.Error("a budget of zero admitted a copy")
	}
}
