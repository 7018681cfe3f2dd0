package download

import (
	"sync"
	"time"
)

// flow is some bytes, and the time spent waiting for them.
type flow struct {
	bytes int64
	time  time.Duration
}

func (f flow) since(before flow) flow { return flow{f.bytes - before.bytes, f.time - before.time} }
func (f flow) rate() float64          { return float64(f.bytes) / max(f.time.Seconds(), 1e-9) }

// meter measures how fast a transfer's origin sends.
type meter struct {
	// latest is the second half of the last slice, which leaves out TCP's slow start.
	// bound says that the origin took most of that slice's time, and this node little.
	latest flow
	bound  bool

	mu                     sync.Mutex
	total, atStart, atHalf flow
	half                   int64
	began                  time.Time
}

func (m *meter) begin(length int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.atStart, m.atHalf, m.half, m.began = m.total, m.total, m.total.bytes+length/2, time.Now()
}

func (m *meter) add(n int, took time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.total = (flow{m.total.bytes + int64(n), m.total.time + took}); m.total.bytes <= m.half {
		m.atHalf = m.total
	}
}

func (m *meter) end() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.latest, m.bound = m.total.since(m.atHalf), m.total.since(m.atStart).time > time.Since(m.began)*3/4
}

func (m *meter) bytes() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.total.bytes
}
