package lookup

import (
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/striped"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// busyLength is the size of body from which a plain hit counts as load. A
// smaller one goes into the socket at once.
const busyLength = 256 << 10

// PlainRequest is a GET or HEAD with no directive. Its conditions and range are the caller's to apply.
type PlainRequest struct {
	Key              []byte
	Sender           httpcache.Sender
	Mirror, HasQuery bool
	// Selector names the variant that the request selects, as httpcache.Selects
	// would for the given copy, or reports that it can't.
	Selector interface {
		Variant(vary []string, m *object.Meta) (variant string, ok bool)
	}
}

// Hit is a fresh copy that Do would answer a PlainRequest with.
type Hit struct {
	Item     *store.Item
	Age, TTL time.Duration
	// Rendered is the caller's place for what it derives from the copy's header.
	Rendered *atomic.Value
	// Stripe is where BeginHit counted it.
	Stripe striped.Stripe
	memo   *memo
	// slice holds the bytes that are sent, if Item is a head, and length counts them.
	slice  *store.Item
	length int64
	loan   *loan
}

// loan is the memory of a hit that is read from disk and not kept.
type loan struct {
	store.Loan
	memo memo
}

// FindHit looks in the store alone. From memory it takes no lock and allocates nothing.
// Release must follow, whatever it reports.
func (e *Engine) FindHit(r *PlainRequest, h *Hit) bool {
	items := e.cfg.Store.Hot(r.Key)
	if items == nil {
		if h.loan, _ = e.loans.Get().(*loan); h.loan == nil {
			h.loan = new(loan)
		}
		if items = e.cfg.Store.Borrow(string(r.Key), &h.loan.Loan); len(items) == 1 && h.loan.Holds(items[0]) {
			e.memoise(items[0], &h.loan.memo)
		}
	}
	for _, item := range items {
		memo, m := e.memoOf(item), item.Meta
		terms := memo.terms(r.Mirror)
		variant, ok := r.Selector.Variant(terms.Vary, m)
		if !ok || memo.effect.Bypass || len(memo.effect.DropQuery) > 0 && r.HasQuery {
			break
		}
		if variant == m.Variant && terms.Access(r.Sender, false) == httpcache.Granted && e.cfg.Origin.Allows(memo.url, m.Source) {
			age := object.Now().Sub(m.Born)
			h.Item, h.Age, h.TTL, h.Rendered, h.memo = item, max(age, 0), terms.Fresh()-age, &memo.rendered, memo
			return terms.Use(age, httpcache.RequestDirectives{}) == httpcache.Serve && (m.Whole == 0 || e.unstable.reason(memo.point) == "")
		}
	}
	return false
}

// Release empties a Hit. Its item must not be used again.
func (e *Engine) Release(h *Hit) {
	if h.loan != nil {
		e.loans.Put(h.loan)
	}
	*h = Hit{}
}

// FindBody returns the one item here that holds a part of a hit's body, or nil, and
// where in that item the part is.
func (e *Engine) FindBody(h *Hit, part httpcache.Range) (*store.Item, httpcache.Range) {
	whole, start := h.Item.Meta.Whole, part.Start-part.Start%e.cfg.SliceSize
	if h.length = part.End - part.Start; whole == 0 {
		return h.Item, part
	}
	s := object.Slice{Start: start, End: min(start+e.cfg.SliceSize, whole)}
	if part.End > s.End {
		return nil, part
	}
	key := s.AppendExtent(append(make([]byte, 0, 512), h.memo.slicePrefix...))
	items := e.cfg.Store.Hot(key)
	if items == nil {
		items = e.cfg.Store.Get(string(key))
	}
	for _, item := range items {
		if m := item.Meta; m.Variant == "" && m.Length == s.End-s.Start && e.cfg.Origin.Allows(h.memo.url, m.Source) {
			h.slice = item
			break
		}
	}
	return h.slice, httpcache.Range{Start: part.Start - start, End: part.End - start}
}

// BeginHit counts a hit that is being sent. EndHit must follow.
func (e *Engine) BeginHit(h *Hit) {
	if h.Item.Hit(); h.slice != nil {
		h.slice.Hit()
	}
	h.Stripe = e.counters.stripes.Pick()
	e.counters.hits.Add(h.Stripe, 1)
	if h.length >= busyLength {
		e.counters.inProgress.Add(1)
	}
}

// EndHit takes the bytes of body that were sent.
func (e *Engine) EndHit(h *Hit, sent int64) {
	e.cfg.Uplink.Served(&h.memo.served, h.memo.url.Host, h.Stripe, sent)
	e.counters.hitBytes.Add(h.Stripe, sent)
	if h.length >= busyLength {
		e.counters.inProgress.Add(-1)
	}
}

// Member is the node's name as a member of Cache-Status.
func (e *Engine) Member() string { return e.member }
