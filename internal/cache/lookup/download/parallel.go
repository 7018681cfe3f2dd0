package download

import (
	"slices"
	"time"
)

// One connection to a distant origin seldom fills a link, and on a thin link a second
// only takes from the first. So a transfer that keeps its reader waiting tries one more
// connection, for its last slice. If the sum is faster, it gives the stretch ahead of it
// to helpers, one segment each, and stays open behind them in case they fail.

const (
	helpers = 3
	// A segment has at most maxSegment slices, and room for minSegment. Each split wastes what was in flight.
	minSegment, maxSegment = 2, 16
	// A transfer must have at least minLeft bytes to go, and need worthwhile for them.
	minLeft     = 24 << 20
	worthwhile  = time.Second
	verdictLife = 10 * time.Minute
)

type verdict struct {
	helps bool
	until time.Time
}

// considerParallel is called after each slice.
func (t *transfer) considerParallel() {
	d, size := t.d, t.d.cfg.SliceSize
	rate := t.meter.latest.rate()
	if t.helped || t.next < t.ahead || d.refused || t.target < t.next || !t.meter.bound ||
		t.end-t.next < minLeft || float64(t.end-t.next) < rate*worthwhile.Seconds() {
		return
	}
	known, _ := d.parallel.Get(d.request.URL.Host)
	decided := time.Now().Before(known.until)
	if decided && !known.helps || d.cfg.Ahead/size-d.spooled.Load() < helpers*minSegment {
		return
	}
	t.helped = d.cfg.Spawn(func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		// Helpers would fetch again what the cluster has.
		if end := t.end; d.missingRun(t.ctx, d.request, t.next, end) == end && (decided || t.trial(rate)) {
			t.split()
		}
	})
}

// trial has a helper fetch from the last full slice on. That helped if the transfer lost less than
// half of what the helper got.
func (t *transfer) trial(before float64) bool {
	d, host := t.d, t.d.request.URL.Host
	last := (t.end/d.cfg.SliceSize - 1) * d.cfg.SliceSize
	if last <= t.next {
		return false
	}
	helper := t.fork(last, t.end, t.end)
	for !helper.opened && helper.err == nil && t.ctx.Err() == nil {
		d.wait(t.ctx, nil)
	}
	// By the clock, since a read that finds its bytes waiting says nothing of the link.
	began, from := time.Now(), t.meter.bytes()
	relieved := t.join(helper)
	during := flow{t.meter.bytes() - from + helper.meter.bytes()/2, time.Since(began)}
	helps := relieved && during.rate() > before && during.rate() > t.rateOver(during.time/4)
	if t.ctx.Err() == nil {
		d.parallel.Add(host, verdict{helps, time.Now().Add(verdictLife)})
	}
	return helps
}

// rateOver unlocks, and measures the transfer for a while. Its first slice may have been
// slow for a reason that has passed.
func (t *transfer) rateOver(span time.Duration) float64 {
	began, from := time.Now(), t.meter.bytes()
	t.d.unlocked(func() {
		select {
		case <-time.After(span):
		case <-t.ctx.Done():
		}
	})
	return flow{t.meter.bytes() - from, time.Since(began)}.rate()
}

// split shares out the stretch ahead. The last helper's response runs to the
// transfer's end, so it takes over from there.
func (t *transfer) split() {
	d, size := t.d, t.d.cfg.SliceSize
	left := (t.end - t.next + size - 1) / size
	segment := min((left+1)/(helpers+1), maxSegment, (d.cfg.Ahead/size-d.spooled.Load())/helpers)
	if segment < 1 || t.ctx.Err() != nil {
		return
	}
	// The transfer finishes last, so that nothing queues unread on its connection.
	start := t.next + max(1, min(left-helpers*segment, segment+1))*size
	var team []*transfer
	for ; len(team) < helpers && start < t.end; start += segment * size {
		end := min(start+segment*size, t.end)
		if len(team) == helpers-1 {
			team = append(team, t.fork(start, end, t.end))
		} else {
			team = append(team, t.fork(start, end, end))
		}
	}
	if len(team) > 0 && !t.join(team...) && d.refused {
		d.parallel.Add(d.request.URL.Host, verdict{false, time.Now().Add(verdictLife)})
	}
}

// fork starts a helper that has the slices up to end, and cuts those before ahead unasked.
func (t *transfer) fork(start, ahead, end int64) *transfer {
	helper := t.d.newTransfer(start, end)
	helper.parent, helper.ahead = t, ahead
	t.d.start(helper)
	return helper
}

// join waits until the helpers have cut their segments, and then ends the transfer
// where they began. If one fails it reports false, and the transfer covers for it.
func (t *transfer) join(team ...*transfer) bool {
	for t.ctx.Err() == nil && !slices.ContainsFunc(team, func(h *transfer) bool { return h.err != nil }) {
		if !slices.ContainsFunc(team, func(h *transfer) bool { return !h.opened || h.next < h.ahead || h.cutting }) {
			t.end = team[0].first
			t.d.notify()
			return true
		}
		t.d.wait(t.ctx, nil)
	}
	return false
}
