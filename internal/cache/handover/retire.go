package handover

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// What arrives during one pass over the store goes in the next, for up to maxPasses.
	maxPasses = 3
)

// Progress is how far a retirement has got.
type Progress struct {
	// Objects and Bytes must be on another node. The Moved ones are, and the Left
	// ones couldn't be given to any.
	Objects      int64 `json:"objects"`
	Bytes        int64 `json:"bytes"`
	MovedObjects int64 `json:"moved_objects"`
	MovedBytes   int64 `json:"moved_bytes"`
	LeftObjects  int64 `json:"left_objects"`
	LeftBytes    int64 `json:"left_bytes"`
}

// ErrLeft reports a retirement that couldn't hand everything over.
var ErrLeft = errors.New("use --force to leave without them")

type retiring struct {
	mu       sync.Mutex
	running  bool
	progress Progress
}

func (r *retiring) update(f func(*retiring)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f(r)
}

func (r *retiring) active() (running bool) {
	r.update(func(r *retiring) { running = r.running })
	return running
}

// Progress describes the retirement that is under way, or the last.
func (h *Handover) Progress() (p Progress) {
	h.retiring.update(func(r *retiring) { p = r.progress })
	return p
}

// Retire gives each object that may have no other copy to the node that will be
// its home without this one, as fast as the links allow. The node serves as usual
// meanwhile, and Leave should follow. It fails with ErrLeft if anything is.
func (h *Handover) Retire(ctx context.Context) error {
	already := false
	h.retiring.update(func(r *retiring) {
		if already, r.running = r.running, true; !already {
			r.progress = Progress{}
		}
	})
	if already {
		return errors.New("the node is retiring already")
	}
	defer h.retiring.update(func(r *retiring) { r.running = false })

	done := map[ring.Point]bool{}
	s := &offers{h: h, answered: func(e *entry, _ purpose, held bool) {
		h.retiring.update(func(r *retiring) {
			if p := &r.progress; held {
				p.MovedObjects, p.MovedBytes = p.MovedObjects+1, p.MovedBytes+e.Size
			} else {
				p.LeftObjects, p.LeftBytes = p.LeftObjects+1, p.LeftBytes+e.Size
			}
		})
	}}
	for range maxPasses {
		entries := h.unretired(done)
		for _, e := range entries {
			view := h.view()
			if next := slices.DeleteFunc(view.Homes(e.Point, 2), func(m *ring.Member) bool { return m == &view.Self }); len(next) > 0 {
				s.add(ctx, next[0], forGood, e)
			} else if far, _ := h.nextZoneHome(e.Point); far != nil {
				s.add(ctx, far, forGood, e)
			} else {
				s.answered(&e, forGood, false)
			}
		}
		s.flush(ctx)
	}
	p, cause := h.Progress(), "the other nodes have no room for them"
	switch {
	case ctx.Err() != nil || p.LeftObjects == 0:
		return ctx.Err()
	case len(h.cfg.Network.View().Peers) == 0:
		cause = "no other node is running"
	case s.err() != nil:
		cause = fmt.Sprintf("a peer didn't take them, and may be stopping or of an older version (%v)", s.err())
	}
	return fmt.Errorf("%d of %d objects weren't handed over, because %s: %w", p.LeftObjects, p.Objects, cause, ErrLeft)
}

// unretired lists what has to move and isn't yet done, the placed objects first. It
// adds them to done and to the progress.
func (h *Handover) unretired(done map[ring.Point]bool) []entry {
	var entries []entry
	var bytes int64
	h.cfg.Store.Each(func(s store.Summary) bool {
		// A spare copy may be the last too, if its home has died, but it is then the new home's to take.
		if !done[s.Point] && s.Class >= object.Backup {
			if keys, _ := h.serveKeys(context.Background(), "", s.Point); len(keys) > 0 {
				e := entryOf(s)
				e.Recent = h.recent.Contains(s.Point)
				entries, bytes = append(entries, e), bytes+s.Size
			}
			done[s.Point] = true
		}
		return true
	})
	h.retiring.update(func(r *retiring) { r.progress.Objects += int64(len(entries)); r.progress.Bytes += bytes })
	return newInventory(ring.Partition{}, entries).queue()
}
