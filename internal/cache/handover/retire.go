package handover

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// What arrives during one pass over the store goes in the next, for up to maxPasses.
const maxPasses = 3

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

type retiring struct {
	// turn is held by the call of Retire that is at work.
	turn chan struct{}

	mu sync.Mutex
	// running stays set once the node has been told to leave, so that it is given nothing more.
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

// Retire gives each object that may have no other copy to the node that will be its
// home without this one, or else to a later home, as fast as the links allow. The node
// serves as usual meanwhile, and Leave must follow a success. It fails if anything is
// left, unless forced. Only then may its placed objects displace those of the others.
func (h *Handover) Retire(ctx context.Context, force bool) (err error) {
	select {
	case h.retiring.turn <- struct{}{}:
		defer func() { <-h.retiring.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if h.retiring.active() {
		return nil // The call before this one has done it.
	}
	h.retiring.update(func(r *retiring) { r.running, r.progress = true, Progress{} })
	defer h.retiring.update(func(r *retiring) { r.running = err == nil })

	var refused []entry
	s := &offers{h: h, answered: func(e *entry, _ recipient, held bool) {
		h.retiring.update(func(r *retiring) {
			if p := &r.progress; held {
				p.MovedObjects, p.MovedBytes = p.MovedObjects+1, p.MovedBytes+e.Size
			} else {
				refused = append(refused, *e)
			}
		})
	}}
	done, tried := map[ring.Point]bool{}, map[ring.Point][]string{}
	for pass := 0; (pass < maxPasses || len(refused) > 0) && ctx.Err() == nil; pass++ {
		entries := refused
		if refused = nil; pass < maxPasses {
			entries = append(entries, h.unretired(done)...)
		}
		for _, e := range entries {
			if _, stored := h.cfg.Store.Stat(e.Point); !stored { // It has been evicted or purged since.
				h.retiring.update(func(r *retiring) { r.progress.Objects--; r.progress.Bytes -= e.Size })
			} else if to := h.successor(e.Point, tried[e.Point]); to != nil {
				tried[e.Point], e.Placed = append(tried[e.Point], to.ID), e.Placed && force
				s.add(ctx, to.ID, forGood, e)
			} else {
				h.retiring.update(func(r *retiring) { r.progress.LeftObjects++; r.progress.LeftBytes += e.Size })
			}
		}
		s.flush(ctx)
	}
	p, cause := h.Progress(), "the other nodes have no room for them"
	switch {
	case ctx.Err() != nil || p.LeftObjects == 0 || force:
		return ctx.Err()
	case len(h.cfg.Network.View().Peers) == 0:
		cause = "no other node is running"
	case s.err() != nil:
		cause = fmt.Sprintf("a peer didn't take them, and may be stopping or of an older version (%v)", s.err())
	}
	return fmt.Errorf("%d of %d objects weren't handed over, because %s: use --force to leave without them", p.LeftObjects, p.Objects, cause)
}

// successor returns the next node to offer an object to, or nil. It is in another zone
// only if this one has no other home.
func (h *Handover) successor(p ring.Point, tried []string) *ring.Member {
	view := h.view()
	next := slices.DeleteFunc(view.Homes(p, 1+maxAsked), func(m *ring.Member) bool { return m == &view.Self })
	if len(next) == 0 {
		if far, _ := h.nextZoneHome(p); far != nil {
			next = append(next, far)
		}
	}
	if i := slices.IndexFunc(next, func(m *ring.Member) bool { return !slices.Contains(tried, m.ID) }); i >= 0 {
		return next[i]
	}
	return nil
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
	return newInventory(scope{}, entries).queue()
}
