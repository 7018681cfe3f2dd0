package handover

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// A backup is best at the next home, which after a death has nothing to copy. But backups
// don't fall to the next homes in proportion to their disks: of three equal nodes, two get
// five twelfths each. So a next home takes them only until half of its disk is used. From
// then on each goes to the emptiest of the later homes, where a new home's misses find it.

// round finds nodes for the backups of some objects.
type round struct {
	offers

	mu sync.Mutex
	// unsent are the backups that another zone declined, and declined those that a next home did.
	unsent   []entry
	declined map[ring.Point]*overflow
}

// overflow is an object that needs a node for each next home that declined it.
type overflow struct {
	entry
	decliners, holders []string
}

func (h *Handover) newRound() *round {
	r := &round{declined: map[ring.Point]*overflow{}}
	r.h, r.answered = h, r.note
	return r
}

func (r *round) note(e *entry, by recipient, held bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	o := r.declined[e.Point]
	switch {
	case by.why == forZone && !held:
		r.unsent = append(r.unsent, *e)
	case by.why == forBackup && !held && o == nil:
		r.declined[e.Point] = &overflow{entry: *e, decliners: []string{by.peer}}
	case by.why == forBackup && !held && !slices.Contains(o.decliners, by.peer):
		o.decliners = append(o.decliners, by.peer)
	case by.why == forCount && held:
		o.holders = append(o.holders, by.peer)
	}
}

// offer offers an object to its next homes, if this node is its home.
func (r *round) offer(ctx context.Context, stored store.Summary, changed bool) {
	h := r.h
	view, e := h.view(), entryOf(stored)
	homes := view.Homes(e.Point, max(1, h.cfg.Copies))
	if homes[0] != &view.Self {
		return
	}
	if stored.Class == object.Backup && h.cfg.Network.View().Zoned() {
		return // It is kept for another zone.
	}
	e.Recent = changed
	if far := h.farBackup(e.Point); far != nil {
		r.add(ctx, far.ID, forZone, e)
		homes = homes[:min(len(homes), h.cfg.Copies-1)]
	}
	for _, next := range homes[1:] {
		r.add(ctx, next.ID, forBackup, e)
	}
	if len(r.unsent)+len(r.declined) >= offerEntries {
		r.settle(ctx)
	}
}

// settle sends the offers that wait, and offers elsewhere what is declined.
func (r *round) settle(ctx context.Context) {
	r.flush(ctx)
	for _, e := range r.unsent {
		r.h.keepInZone(ctx, &r.offers, e)
	}
	r.flush(ctx)
	// Disks fill at one pace, so if this one is full of sole copies there is no use in asking round.
	if s := r.h.cfg.Store; !HasRoom(s, s.Stats().DiskLimit, 0, object.Passive) {
		clear(r.declined)
	}
	candidates := map[*overflow][]string{}
	for _, o := range r.declined {
		candidates[o] = slices.Clone(o.decliners)
		homes := r.h.view().Homes(o.Point, r.h.cfg.Copies+maxAsked-1)
		for _, m := range homes[min(r.h.cfg.Copies, len(homes)):] {
			candidates[o] = append(candidates[o], m.ID)
			r.add(ctx, m.ID, forCount, entry{Point: o.Point})
		}
	}
	r.flush(ctx)
	for o, peers := range candidates {
		for _, peer := range r.choose(o, peers) {
			r.add(ctx, peer, forOverflow, o.entry)
		}
	}
	r.flush(ctx)
	r.unsent = nil
	clear(r.declined)
}

// choose returns the peers that are to hold an object: those that do, and then the emptiest
// that have room. It takes the object's size off the room that it knows them to have.
func (r *round) choose(o *overflow, peers []string) []string {
	if len(o.holders) >= len(o.decliners) {
		return o.holders
	}
	state := func(peer string) *answer {
		value, _ := r.last.LoadOrStore(peer, new(answer))
		return value.(*answer)
	}
	free := func(peer string) float64 { return float64(state(peer).Room) / float64(max(1, state(peer).Disk)) }
	charge := store.Charge(o.Size)
	peers = slices.DeleteFunc(peers, func(peer string) bool { return state(peer).Room < charge || slices.Contains(o.holders, peer) })
	slices.SortStableFunc(peers, func(a, b string) int { return cmp.Compare(free(b), free(a)) })
	peers = peers[:min(len(peers), len(o.decliners)-len(o.holders))]
	for _, peer := range peers {
		state(peer).Room -= charge
	}
	return append(peers, o.holders...)
}
