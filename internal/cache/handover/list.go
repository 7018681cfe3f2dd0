package handover

import (
	"cmp"
	"context"
	"slices"
	"sort"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	listService = "handover.list"
	keysService = "handover.keys"

	pageSize = 4096
	// maxListed bounds what is remembered of one peer's list, at 24 bytes an object.
	maxListed = 1 << 20
	// listTimeout bounds a whole list, at both ends.
	listTimeout = time.Minute
)

// listRequest asks for the points that a peer has stored in a partition. The answer is
// pages of entries, and then an empty one.
type listRequest struct {
	Partition ring.Partition `cbor:"1,keyasint"`
	// Recent limits the list to what the peer has fetched since it last listed it.
	Recent bool `cbor:"2,keyasint,omitempty"`
}

type entry struct {
	Point  ring.Point `cbor:"1,keyasint"`
	Size   int64      `cbor:"2,keyasint,omitempty"`
	Placed bool       `cbor:"3,keyasint,omitempty"`
	Recent bool       `cbor:"4,keyasint,omitempty"`
	// settled is set, atomically, once the object needn't be sought at that peer.
	settled uint32
}

func (h *Handover) serveList(_ context.Context, _ string, s link.Stream) error {
	_ = s.SetDeadline(time.Now().Add(listTimeout))
	var request listRequest
	if err := link.Receive(s, &request); err != nil {
		return err
	}
	var page []entry
	var err error
	visit := func(stored store.Summary) bool {
		if p := stored.Point; request.Partition.Contains(p) {
			page = append(page, entry{Point: p, Size: stored.Size, Placed: stored.Class == object.Placed, Recent: h.recent.Remove(p)})
		}
		if len(page) == pageSize {
			page, err = page[:0], link.Send(s, page)
		}
		return err == nil
	}
	if request.Recent {
		for _, p := range h.recent.Keys() {
			if stored, ok := h.cfg.Store.Stat(p); ok && !visit(stored) {
				break
			}
		}
	} else {
		h.cfg.Store.Each(visit)
	}
	if err == nil && len(page) > 0 {
		err = link.Send(s, page)
	}
	if err != nil {
		return err
	}
	return link.Send(s, []entry{})
}

// serveKeys names what is stored at a point, except what must stay on this node.
func (h *Handover) serveKeys(_ context.Context, _ string, p ring.Point) ([]string, error) {
	return slices.DeleteFunc(h.cfg.Store.Keys(p), func(key string) bool {
		return !slices.ContainsFunc(h.cfg.Engine.Describe(key), func(c lookup.Copy) bool { return !c.Local })
	}), nil
}

// list returns the entries of a peer's list that this node has a use for.
func (h *Handover) list(ctx context.Context, peer string, request listRequest) (wanted []entry, err error) {
	ctx, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	s, err := h.cfg.Network.Open(ctx, peer, listService)
	if err != nil {
		return nil, err
	}
	defer s.Reset()
	defer context.AfterFunc(ctx, s.Reset)()
	for err = link.Send(s, request); err == nil && len(wanted) < maxListed; {
		var page []entry
		if err = link.Receive(s, &page); err == nil && len(page) == 0 {
			s.Release()
			break
		}
		for _, e := range page {
			if e.Size >= 0 && request.Partition.Contains(e.Point) && h.lacks(&e) {
				wanted = append(wanted, e)
			}
		}
	}
	return wanted, err
}

// lacks reports whether the peer's copy would add anything.
func (h *Handover) lacks(e *entry) bool {
	_, stored := h.cfg.Store.Stat(e.Point)
	return !stored || e.Recent
}

// scope is what a list speaks for: the partition that was asked about, for as long as the
// peer stays in the view. One that has been out of it may have fetched anything meanwhile.
type scope struct {
	part ring.Partition
	stay uint64 // the peer's Entry
}

func (s *scope) covers(peer *ring.Member, p ring.Point) bool {
	return s.stay == peer.Entry && s.part.Contains(p)
}

// inventory is what one peer has that this node wants.
type inventory struct {
	scope
	entries     []entry // in ring order
	outstanding atomic.Int64
}

func newInventory(of scope, entries []entry) *inventory {
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.Point, b.Point) })
	held := &inventory{scope: of, entries: slices.CompactFunc(entries, func(a, b entry) bool { return a.Point == b.Point })}
	held.outstanding.Store(int64(len(held.entries)))
	return held
}

// find returns the entry for a point, unless it is settled.
func (held *inventory) find(p ring.Point) *entry {
	// Not slices.BinarySearchFunc, which would copy entries while they are settled.
	i := sort.Search(len(held.entries), func(i int) bool { return held.entries[i].Point >= p })
	if i == len(held.entries) || held.entries[i].Point != p || atomic.LoadUint32(&held.entries[i].settled) != 0 {
		return nil
	}
	return &held.entries[i]
}

func (held *inventory) settle(e *entry) {
	if e != nil && atomic.CompareAndSwapUint32(&e.settled, 0, 1) {
		held.outstanding.Add(-1)
	}
}

// queue returns copies of the unsettled entries, in the order to take them in: what
// the policy had placed, and then the small, which save most requests for the bytes.
func (held *inventory) queue() []entry {
	var placed, passive []entry
	for i := range held.entries {
		e := &held.entries[i]
		if atomic.LoadUint32(&e.settled) != 0 {
			continue
		}
		list := &passive
		if e.Placed {
			list = &placed
		}
		*list = append(*list, entry{Point: e.Point, Size: e.Size, Placed: e.Placed, Recent: e.Recent})
	}
	for _, list := range [][]entry{placed, passive} {
		slices.SortFunc(list, func(a, b entry) int { return cmp.Compare(a.Size, b.Size) })
	}
	return append(placed, passive...)
}
