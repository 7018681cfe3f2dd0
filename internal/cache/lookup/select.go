package lookup

import (
	"net/url"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/rules"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// memo is what is worked out once about a stored item, and kept in Item.Memo
// until the rules change.
type memo struct {
	rules  *rules.Set
	url    *url.URL
	effect rules.Effect
	// forward and mirror differ only if the response has CDN-Cache-Control.
	forward, mirror *httpcache.Terms
	rendered        atomic.Value // see Hit
	served          uplink.Meter
	// point and slicePrefix are set for a head. The prefix begins its slices' keys.
	point       ring.Point
	slicePrefix string
}

func (m *memo) terms(mirror bool) *httpcache.Terms {
	if mirror {
		return m.mirror
	}
	return m.forward
}

func (e *Engine) memoOf(item *store.Item) *memo {
	if m, ok := item.Memo.Load().(*memo); ok && m.rules == e.rules.Load() {
		return m
	}
	return e.memoise(item, new(memo))
}

// memoise fills in an item's memo.
func (e *Engine) memoise(item *store.Item, m *memo) *memo {
	set := e.rules.Load()
	u, err := rawurl.Parse(object.URLOf(item.Meta.Key))
	if err != nil {
		u = &url.URL{} // No query has such a key.
	}
	*m = memo{rules: set, url: u, effect: effectOf(set, u)}
	m.forward = e.judge(item.Meta, false, m.effect)
	m.mirror = m.forward
	if item.Meta.Header["Cdn-Cache-Control"] != nil {
		m.mirror = e.judge(item.Meta, true, m.effect)
	}
	if head := item.Meta; head.Whole > 0 {
		m.point, m.slicePrefix = ring.PointOf(head.Key), slicing.Of(head, 0, 0).KeyPrefix(head.Key)
	}
	item.Memo.Store(m)
	return m
}

// selection is what this node's store has for a query.
type selection struct {
	// item is the newest variant that fits, fresh or not. It may be nil.
	item  *store.Item
	terms *httpcache.Terms
	// vary is what the URL's responses are known to vary on.
	vary []string
}

func (e *Engine) selectCopy(q *query) selection {
	var s selection
	for i, item := range e.cfg.Store.Get(q.key) {
		terms := e.memoOf(item).terms(q.Mirror)
		if i == 0 {
			s.vary = terms.Vary
		}
		if e.fits(q, item.Meta, terms) {
			s.item, s.terms = item, terms
			break
		}
	}
	return s
}

// hit answers from the store if it can. A copy that turns out damaged or evicted
// is taken out of s.
func (e *Engine) hit(q *query, s *selection) *answer {
	if s.item == nil {
		return nil
	}
	use := q.use(s.item.Meta, s.terms)
	if use == httpcache.Validate {
		return nil
	}
	a := s.answer(q)
	if a != nil && use == httpcache.ServeAndRenew {
		e.renewInBackground(q, s.vary)
	}
	return a
}

func (s *selection) answer(q *query) *answer {
	content, err := body.Open(s.item)
	if err != nil {
		s.item = nil
		return nil
	}
	if !q.Background {
		s.item.Hit()
	}
	return &answer{meta: s.item.Meta, terms: s.terms, body: content, provenance: provenance{source: cachestatus.Local, stored: true}}
}

// servesOnError reports whether a copy may be served because the origin failed with
// the given status, or with none.
func (e *Engine) servesOnError(q *query, m *object.Meta, t *httpcache.Terms, status int) bool {
	if q.Background || q.access(m, t) != httpcache.Granted {
		return false
	}
	return e.cfg.Offline && !t.Guarded() && httpcache.Failure(status) || t.ServesOnError(object.Now().Sub(m.Born), q.directives, status)
}
