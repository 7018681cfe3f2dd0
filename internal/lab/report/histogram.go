package report

import (
	"math"
	"time"
)

// binGrowth is the ratio of one latency bin to the last, and so the precision of
// a percentile.
const binGrowth = 1.01

// histogram counts latencies in memory that doesn't grow with their number.
type histogram struct {
	bins  []bin
	count int
}

type bin struct {
	count int
	sum   time.Duration
}

func (h *histogram) add(d time.Duration) {
	i := int(math.Log1p(float64(max(d, 0))/float64(time.Microsecond)) / math.Log(binGrowth))
	if i >= len(h.bins) {
		h.bins = append(h.bins, make([]bin, i+1-len(h.bins))...)
	}
	h.bins[i].count++
	h.bins[i].sum += d
	h.count++
}

// percentile returns the mean, in milliseconds, of the bin that holds it.
func (h *histogram) percentile(p float64) float64 {
	wanted, seen := max(1, int(math.Ceil(p*float64(h.count)/100))), 0
	for _, b := range h.bins {
		if seen += b.count; seen >= wanted {
			return ratio(milliseconds(b.sum), b.count)
		}
	}
	return 0
}

// meter sums bytes by the second, and keeps only the seconds that had any.
type meter []reading

type reading struct{ second, bytes int64 }

func (m *meter) add(at time.Duration, bytes int64) {
	second := int64(at / time.Second)
	if n := len(*m); n > 0 && (*m)[n-1].second >= second {
		(*m)[n-1].bytes += bytes
	} else {
		*m = append(*m, reading{second, bytes})
	}
}

// busiestMinute is the most bytes in any sixty seconds in a row.
func (m meter) busiestMinute() int64 {
	var most, sum int64
	oldest := 0
	for _, r := range m {
		for sum += r.bytes; m[oldest].second <= r.second-60; oldest++ {
			sum -= m[oldest].bytes
		}
		most = max(most, sum)
	}
	return most
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

type number interface{ int | int64 | float64 }

// ratio is a/b, and zero when b is: JSON has no NaN.
func ratio[A, B number](a A, b B) float64 {
	if b == 0 {
		return 0
	}
	return float64(a) / float64(b)
}
