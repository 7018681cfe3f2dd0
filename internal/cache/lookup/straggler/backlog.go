package straggler

import (
	"io"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	// window is the least time that a rate is measured over. It outlasts TCP's own pauses of 200 ms.
	window = 500 * time.Millisecond
	// A link is slow at less than one part in slowFactor of the rate that slices have come at.
	slowFactor = 3
	// A backlog is over once the writes have paused for this long in all.
	slack = window / 5
)

// meter counts bytes, and remembers the most in one window.
type meter struct {
	memory time.Duration

	total, current, most int64
	began, mostAt        time.Time
}

func (m *meter) add(n int64, now time.Time) {
	if now.Sub(m.began) >= window {
		m.began, m.current = now, 0
	}
	m.total += n
	if m.current += n; m.current >= m.most || now.Sub(m.mostAt) >= m.memory {
		m.most, m.mostAt = m.current, now
	}
}

// peak is in bytes a second. The link can carry at least that.
func (m *meter) peak(now time.Time) int64 {
	if now.Sub(m.mostAt) >= m.memory {
		return 0
	}
	return m.most * int64(time.Second/window)
}

// Receiving counts the bytes of slices that come from a peer or an origin.
func (d *Detector) Receiving(body io.ReadCloser) io.ReadCloser {
	return uplink.Count(body, func(n int64) {
		d.mu.Lock()
		defer d.mu.Unlock()
		now := time.Now()
		d.in.add(n, now)
		d.yardstick.add(n, now)
	})
}

// Rate is the most bytes a second that slices have lately come at, or zero.
func (d *Detector) Rate() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.in.peak(time.Now())
}

// SliceTime is how long a slice takes at Rate, or zero.
func (d *Detector) SliceTime() time.Duration { return d.sliceTime(d.Rate()) }

func (d *Detector) sliceTime(rate int64) time.Duration {
	if rate <= 0 {
		return 0
	}
	return time.Duration(d.sliceSize * int64(time.Second) / rate)
}

// backlog is a stretch of time in which writes to one peer have been waiting.
type backlog struct {
	writes int
	// rate is the peer's own Rate, as it last said.
	rate int64
	// sent is what this node had sent, to all peers, when it began.
	sent            int64
	began, pausedAt time.Time
	paused          time.Duration
	timer           *time.Timer
}

// Sending counts a slice's bytes on their way to a peer, whose own Rate may be known. The link
// is judged unless peer is empty, as it must be if the peer may read at a client's pace.
func (d *Detector) Sending(s link.Stream, peer string, rate int64) link.Stream {
	return &sending{Stream: s, d: d, peer: peer, rate: rate}
}

type sending struct {
	link.Stream
	d    *Detector
	peer string
	rate int64
}

func (s *sending) Write(p []byte) (int, error) {
	b := s.d.beginWrite(s.peer, s.rate)
	n, err := s.Stream.Write(p)
	s.d.endWrite(b, n)
	return n, err
}

func (d *Detector) beginWrite(peer string, rate int64) *backlog {
	if peer == "" {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	b, now := d.backlogs[peer], time.Now()
	if b == nil {
		b = &backlog{began: now, sent: d.out.total}
		b.timer = time.AfterFunc(window, func() { d.judge(peer, b) })
		d.backlogs[peer] = b
	} else if b.writes == 0 {
		if b.paused += now.Sub(b.pausedAt); b.paused > slack {
			b.began, b.sent, b.paused = now, d.out.total, 0
		}
	}
	b.writes, b.rate = b.writes+1, rate
	return b
}

func (d *Detector) endWrite(b *backlog, n int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	if d.out.add(int64(n), now); b != nil {
		b.writes, b.pausedAt = b.writes-1, now
	}
}

// judge looks at a backlog once it has lasted for a window, and long enough to carry a slice: on
// a thin link one frame takes longer than a window.
func (d *Detector) judge(peer string, b *backlog) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	if b.writes == 0 && now.Sub(b.pausedAt) > slack {
		delete(d.backlogs, peer)
		return
	}
	best, lasted := max(d.yardstick.peak(now), b.rate), now.Sub(b.began)
	if left := max(window, d.sliceTime(best)) - lasted; left > 0 {
		b.timer.Reset(min(left, window))
		return
	}
	if enough := best / slowFactor; float64(d.out.total-b.sent) < float64(enough)*lasted.Seconds() {
		d.blame(peer, b.rate >= enough, d.out.peak(now) >= enough, now)
	}
	b.began, b.sent, b.paused = now, d.out.total, 0
	b.timer.Reset(window)
}
