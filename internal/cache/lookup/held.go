package lookup

import (
	"net/url"
	"slices"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/rules"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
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
}

func (m *memo) terms(mirror bool) *httpcache.Terms {
	if mirror {
		return m.mirror
	}
	return m.forward
}

func (e *Engine) memoOf(item *store.Item) *memo {
	set := e.rules.Load()
	if m, ok := item.Memo.Load().(*memo); ok && m.rules == set {
		return m
	}
	u, err := url.Parse(object.URLOf(item.Meta.Key))
	if err != nil {
		u = &url.URL{} // No query has such a key.
	}
	m := &memo{rules: set, url: u, effect: set.Match(u.Host, u.EscapedPath())}
	m.forward = judge(item.Meta, false, m.effect)
	m.mirror = m.forward
	if item.Meta.Header["Cdn-Cache-Control"] != nil {
		m.mirror = judge(item.Meta, true, m.effect)
	}
	item.Memo.Store(m)
	return m
}

// held is what this node's store has for a query.
type held struct {
	// item is the newest variant that fits, fresh or not. It may be nil.
	item  *store.Item
	terms *httpcache.Terms
	// vary is what the URL's responses are known to vary on.
	vary []string
}

func (e *Engine) lookInStore(q *query) held {
	var h held
	for i, item := range e.cfg.Store.Get(q.key) {
		terms := e.memoOf(item).terms(q.Mirror)
		if i == 0 {
			h.vary = terms.Vary
		}
		if e.fits(q, item.Meta, terms) {
			h.item, h.terms = item, terms
			break
		}
	}
	return h
}

// overtaken reports whether the store has a later download of the same variant,
// which an earlier one must not replace (RFC 9111, 4).
func (e *Engine) overtaken(m *object.Meta) bool {
	return slices.ContainsFunc(e.cfg.Store.Get(m.Key), func(item *store.Item) bool {
		return item.Meta.Variant == m.Variant && item.Meta.Asked > m.Asked && (m.Local || !item.Meta.Local)
	})
}

// hit answers from the store if it can. A copy that turns out damaged or evicted
// is taken out of h.
func (e *Engine) hit(q *query, h *held) *answer {
	if h.item == nil {
		return nil
	}
	use := q.use(h.item.Meta, h.terms)
	if use == httpcache.Validate {
		return nil
	}
	a := h.answer(q)
	if a != nil && use == httpcache.ServeAndRenew {
		e.renewBehind(q, h.vary)
	}
	return a
}

func (h *held) answer(q *query) *answer {
	body, err := openItem(h.item)
	if err != nil {
		h.item = nil
		return nil
	}
	if !q.Background {
		h.item.Hit()
	}
	return &answer{meta: h.item.Meta, terms: h.terms, body: body, provenance: provenance{source: Local, stored: true}}
}

// standsIn reports whether a copy may be served because the origin failed with
// the given status, or with none.
func (e *Engine) standsIn(q *query, m *object.Meta, t *httpcache.Terms, status int) bool {
	if q.Background {
		return false
	}
	return e.cfg.Offline && httpcache.Failure(status) || t.StandsIn(object.Now().Sub(m.Born), q.demand, status)
}
