package download

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
)

// A client that takes minutes over a slice would keep its own connection moving, and an
// origin drops one that stands still. So a transfer that waits for a slow reader goes on
// into the next slices, at about the pace at which the last was asked for.

const (
	trickleAfter = 500 * time.Millisecond
	// A slice takes 32 reads, and there is a pause of this fraction of the reader's time after each.
	tricklePauses = 24
)

// demand records that a slice has been asked of the transfer.
func (t *transfer) demand(start int64) {
	if start > t.target {
		if !t.asked.IsZero() {
			t.gap = time.Since(t.asked)
		}
		t.target, t.asked = start, time.Now()
	}
	t.d.notify()
}

func (t *transfer) mayTrickle() bool {
	d, size := t.d, t.d.cfg.SliceSize
	room := d.cfg.Ahead/size - d.spooled.Load()
	return d.readers > 0 && !t.unspooled && t.target >= 0 && t.next-t.target <= (slicing.ReadAhead+1)*size && !d.passed[t.next] && room > 0
}

// trickle takes the lock, and pauses unless a slice has been asked for.
func (t *transfer) trickle(start int64) {
	d := t.d
	d.mu.Lock()
	defer d.mu.Unlock()
	for until := time.Now().Add(max(t.gap, time.Since(t.asked)) / tricklePauses); start > t.target && start >= t.ahead && t.ctx.Err() == nil && time.Now().Before(until); {
		d.wait(t.ctx, time.After(time.Until(until)))
	}
}
