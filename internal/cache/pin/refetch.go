package pin

import (
	"context"
	"maps"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
)

const (
	// patience is how long the origin is spared while the pieces may be on nodes that are down, or
	// on their way in at another node. It is also the longest wait after a fetch that failed.
	patience = time.Hour
	// firstWait covers a piece that is between two nodes as the census is taken.
	firstWait = time.Second
)

// refetcher remembers the pins that have lost a piece.
type refetcher struct {
	losses map[string]*loss
	busy   atomic.Bool
}

type loss struct {
	since, due time.Time
	wait       time.Duration
	// seen says that the current pass has found it again.
	seen bool
}

// refetch fetches a pin again in the background, if that is due. One runs at a time.
func (r *repairer) refetch(ctx context.Context, pin *record) {
	l, now := r.losses[pin.id()], time.Now()
	if l == nil {
		if l = (&loss{since: now, due: now.Add(firstWait), wait: firstWait}); r.losses == nil {
			r.losses = map[string]*loss{}
		}
		r.losses[pin.id()] = l
	}
	if l.seen = true; now.Before(l.due) || r.Absent() >= copies && now.Sub(l.since) < patience || r.busy.Swap(true) {
		return
	}
	l.wait = min(4*l.wait, patience)
	l.due = now.Add(l.wait)
	r.running.Go(func() {
		defer r.changes.Add(1)
		defer r.busy.Store(false)
		draft := record{Name: pin.Name, At: pin.At, Revision: pin.Revision, Header: pin.Header, Platform: pin.Platform}
		result, err := r.fetch(ctx, draft, pin, warm.Request{URL: pin.Name, Header: pin.Header, Platform: pin.Platform})
		if err != nil {
			result.Error = err.Error()
		}
		if result.Error != "" && ctx.Err() == nil {
			r.Log.Warn("a pinned object is missing, and couldn't be fetched again", "pin", pin.Name, "error", result.Error)
		}
	})
}

// forgetFound ends a pass. A pin that is being fetched is not surveyed, so it isn't found either.
func (r *repairer) forgetFound() {
	maps.DeleteFunc(r.losses, func(id string, l *loss) bool {
		pin := r.Table.get(id)
		found := !l.seen && (!pin.live() || !pin.underWay())
		l.seen = false
		return found
	})
}
