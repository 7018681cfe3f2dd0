package aggregation

import (
	"math"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
)

const (
	// An estimate forgets in proportion once it rests on more than maxQueries
	// and minWindow, or on more than maxWindow. Times are in seconds.
	maxQueries = 1000
	minWindow  = 10
	maxWindow  = 6 * 60 * 60

	// The two alternative hypotheses are that the rate has risen, or fallen, by this
	// factor. One wins once it is e^threshold times as likely.
	factor    = 4
	logFactor = 2 * math.Ln2
	threshold = 9
	// minFall outlasts the jitter of counts on their way to the home.
	minFall = 4
)

// Estimate is the query rate of one object: the inverse of the mean time between
// queries since the rate last changed. Steady demand is averaged over a long
// window, which tells apart even rare objects. A cumulative-sum test watches for
// a change, and cuts the window back to where it began: a crowd is seen within
// an interval, and silence makes the rate decay.
type Estimate struct {
	window     run
	rise, fall run
	// until is the end of the window.
	until time.Duration
}

type run struct{ queries, seconds, score float32 }

// NewEstimate starts from a number of queries in the time that led up to now.
// For an object not seen before that is none, in as long as the home has watched.
func NewEstimate(now time.Duration, queries float64, in time.Duration) Estimate {
	seconds := max(in, control.Interval).Seconds()
	keep := min(1, maxWindow/seconds)
	return Estimate{window: run{queries: float32(queries * keep), seconds: float32(seconds * keep)}, until: now}
}

// Add takes in the queries of the interval that ends now, and the silence before it.
func (e *Estimate) Add(now time.Duration, queries uint32) {
	if silence := now - control.Interval - e.until; silence > 0 {
		e.extend(0, float32(silence.Seconds()))
		e.until += silence
	}
	e.extend(float32(queries), float32(max(0, now-e.until).Seconds()))
	e.until = max(e.until, now)
}

func (e *Estimate) extend(queries, seconds float32) {
	expected := float32(e.Rate()) * seconds
	surge := queries*logFactor - expected*(factor-1)
	if surge > threshold {
		e.rise = run{} // This interval is proof enough, and earlier ones would dilute it.
	}
	e.rise.extend(queries, seconds, surge)
	e.fall.extend(queries, seconds, expected*(1-1.0/factor)-queries*logFactor)
	w := &e.window
	switch {
	case e.rise.score > threshold:
		*w, e.rise, e.fall = e.rise, run{}, run{}
	case e.fall.score > threshold && e.fall.seconds >= minFall:
		// Half a query keeps the rate above zero, falling as the silence grows.
		*w, e.rise, e.fall = e.fall, run{}, run{}
		w.queries += 0.5
	default:
		w.queries += queries
		w.seconds += seconds
	}
	w.seconds = max(w.seconds, float32(control.Interval.Seconds()))
	if keep := min(max(maxQueries/w.queries, minWindow/w.seconds), maxWindow/w.seconds); keep < 1 {
		w.queries *= keep
		w.seconds *= keep
	}
}

// extend lengthens a hypothesis's run, which starts afresh whenever it falls behind.
func (r *run) extend(queries, seconds, score float32) {
	*r = run{r.queries + queries, r.seconds + seconds, r.score + score}
	if r.score <= 0 {
		*r = run{}
	}
}

// Rate is in queries a second.
func (e *Estimate) Rate() float64 {
	if e.window.seconds == 0 {
		return 0
	}
	return float64(e.window.queries / e.window.seconds)
}

// Evidence is the number of queries that the rate rests on. The rate's relative
// error is about one over its square root.
func (e *Estimate) Evidence() float64 { return float64(e.window.queries) }
