package lookup

import (
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// busyLength is the size of body from which a plain hit counts as load. A
// smaller one goes into the socket at once.
const busyLength = 256 << 10

// PlainRequest is a GET or HEAD with no condition, range or directive.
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
	memo     *memo
}

// FindHit looks in the store alone. From memory it takes no lock and allocates nothing.
func (e *Engine) FindHit(r *PlainRequest) (Hit, bool) {
	items := e.cfg.Store.Hot(r.Key)
	if items == nil {
		items = e.cfg.Store.Get(string(r.Key))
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
			return Hit{item, max(age, 0), terms.Fresh() - age, &memo.rendered, memo}, terms.Use(age, httpcache.RequestDirectives{}) == httpcache.Serve
		}
	}
	return Hit{}, false
}

// BeginHit counts a hit that is being sent. EndHit must follow.
func (e *Engine) BeginHit(item *store.Item) {
	item.Hit()
	e.counters.bySource[cachestatus.Local].requests.Add(1)
	if item.Meta.Length >= busyLength {
		e.counters.inProgress.Add(1)
	}
}

// EndHit takes the bytes of body that were sent.
func (e *Engine) EndHit(h Hit, sent int64) {
	e.cfg.Uplink.Served(&h.memo.served, h.memo.url.Host, sent)
	e.counters.bySource[cachestatus.Local].bytes.Add(sent)
	if h.Item.Meta.Length >= busyLength {
		e.counters.inProgress.Add(-1)
	}
}

// Member is the node's name as a member of Cache-Status.
func (e *Engine) Member() string { return e.member }
