package status

import (
	"sync"
	"time"
)

const (
	// Tick is how often History.Record must be called.
	Tick      = 5 * time.Second
	intervals = 60
)

// Spans are the lengths of time that a History can show, by name.
func Spans() map[string]time.Duration {
	return map[string]time.Duration{"5m": 5 * time.Minute, "1h": time.Hour, "24h": 24 * time.Hour}
}

// Series is the requests of equal intervals, oldest first and ending now. Series
// of different nodes line up by age, to within a step, whatever their clocks say.
type Series struct {
	StepSeconds float64 `json:"step_seconds"`
	// Requests holds, for each interval, the local, cluster and origin counts.
	Requests [intervals][3]int64 `json:"requests"`
}

func (s *Series) add(t Series) {
	s.StepSeconds = max(s.StepSeconds, t.StepSeconds)
	for i, counts := range t.Requests {
		for source, count := range counts {
			s.Requests[i][source] += count
		}
	}
}

// History remembers a node's requests over each span, in fixed memory. The zero
// History is empty.
type History struct {
	mu     sync.Mutex
	ticks  int64
	last   [3]int64
	series map[time.Duration]*Series
}

// Record adds the requests since the last call.
func (h *History) Record(t Traffic) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := [3]int64{t.Local.Requests, t.Cluster.Requests, t.Origin.Requests}
	for _, span := range Spans() {
		s := h.of(span)
		if h.ticks%int64(span/intervals/Tick) == 0 {
			copy(s.Requests[:], s.Requests[1:])
			s.Requests[intervals-1] = [3]int64{}
		}
		for source := range now {
			s.Requests[intervals-1][source] += now[source] - h.last[source]
		}
	}
	h.last = now
	h.ticks++
}

// Save returns every span's series.
func (h *History) Save() map[string]Series {
	saved := map[string]Series{}
	for name := range Spans() {
		saved[name] = h.Series(name)
	}
	return saved
}

// Restore takes up the series that were saved some time ago.
func (h *History) Restore(saved map[string]Series, ago time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for name, span := range Spans() {
		old := saved[name].Requests
		copy(h.of(span).Requests[:], old[min(max(ago/(span/intervals), 0), intervals):])
	}
}

// Series returns the requests over one of the Spans, and nothing for another.
func (h *History) Series(name string) Series {
	h.mu.Lock()
	defer h.mu.Unlock()
	return *h.of(Spans()[name])
}

func (h *History) of(span time.Duration) *Series {
	if h.series == nil {
		h.series = map[time.Duration]*Series{}
	}
	if h.series[span] == nil {
		h.series[span] = &Series{StepSeconds: (span / intervals).Seconds()}
	}
	return h.series[span]
}
