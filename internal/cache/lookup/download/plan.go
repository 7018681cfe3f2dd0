package download

import (
	"context"
	"slices"
)

// What is asked of the origin depends on which slices the cluster already has.

// onItsWay reports whether the slices between a transfer and a request are needed
// too. A reader's requests come through different homes, and so in any order.
func (d *download) onItsWay(ctx context.Context, t *transfer, r Request) bool {
	size := d.cfg.SliceSize
	if r.Slice.Start < t.ahead {
		return true
	}
	if t.next < d.wanted[r.Slice.Start].from-size {
		return false
	}
	var between []int64
	for start := t.next; start < r.Slice.Start; start += size {
		if d.wanted[start] == nil {
			between = append(between, start)
		}
	}
	return d.firstWhere(ctx, r, between, true) < t.next
}

// firstWhere unlocks, and returns the first of some slices that the cluster has, or
// the first that it lacks. It returns -1 if there is none.
func (d *download) firstWhere(ctx context.Context, r Request, starts []int64, stored bool) (first int64) {
	if len(starts) == 0 {
		return -1
	}
	answers := make([]chan bool, len(starts))
	for i, start := range starts {
		probe := r
		probe.Slice, answers[i] = *r.part(start, start+d.cfg.SliceSize), make(chan bool, 1)
		go func() { answers[i] <- d.cfg.Stored(ctx, probe) }()
	}
	first = -1
	d.unlocked(func() {
		for i, answer := range answers {
			if <-answer == stored && first < 0 {
				first = starts[i]
			}
		}
	})
	return first
}

// missingRun unlocks, and estimates where the run of missing slices from start ends.
// It looks at ever longer steps, so that a cold file costs few questions.
func (d *download) missingRun(ctx context.Context, r Request, start, limit int64) int64 {
	var samples []int64
	for step := d.cfg.SliceSize; start+step < limit; step *= 2 {
		samples = append(samples, start+step)
	}
	if first := d.firstWhere(ctx, r, samples, true); first >= 0 {
		return first
	}
	return limit
}

// open starts a transfer at a request's slice, or at those just before it that its reader
// lacks too. It ends at the next slice that is stored
// or on its way, unless the link may expire and no other response could finish the job.
func (d *download) open(ctx context.Context, r Request) *transfer {
	start, limit := r.Slice.Start, max(r.Limit, r.Slice.End)
	covered := r.URL.RawQuery == "" || slices.ContainsFunc(d.transfers, func(t *transfer) bool { return t.end >= limit })
	t, size := d.newTransfer(start, limit), d.cfg.SliceSize
	var before []int64
	for s := start - size; s >= r.From && !d.passed[s] && d.nearest(s) == nil; s -= size {
		before = append(before, s)
	}
	if stored := d.firstWhere(ctx, r, before, true); stored >= 0 {
		t.first = stored + size
	} else {
		t.first -= int64(len(before)) * size
	}
	t.next = t.first
	if t.demand(start); covered {
		for _, other := range d.transfers {
			if other.first > start {
				t.end = min(t.end, other.first)
			}
		}
		t.end = min(t.end, d.missingRun(ctx, r, start, t.end))
	}
	d.start(t)
	return t
}

// openBeforeExpiry takes the lock, and asks for the first missing slice now. A signed
// URL may have expired by the time that its reader gets there.
func (d *download) openBeforeExpiry(ctx context.Context, r Request) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for start := r.Slice.Start; start < r.Limit && len(d.transfers) == 0 && ctx.Err() == nil; {
		var batch []int64
		for ; start < r.Limit && len(batch) < 16; start += d.cfg.SliceSize {
			batch = append(batch, start)
		}
		if first := d.firstWhere(ctx, r, batch, false); first >= 0 && d.moved.Load() == 0 && len(d.transfers) == 0 && ctx.Err() == nil {
			d.start(d.newTransfer(first, r.Limit))
		}
	}
}
