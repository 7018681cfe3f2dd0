package lookup

import (
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/rules"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// query is a request for one object, from a client, a peer or the node itself.
// Whoever needs a different one copies it.
type query struct {
	wire.Params
	key        string
	point      ring.Point
	url        *url.URL // as the client sent it
	effect     rules.Effect
	directives httpcache.RequestDirectives
	arrived    object.Instant

	// cookie tells the client's cookie from others, and is zero without one.
	cookie uint64
	// relayed marks a peer's query, and storedOnly one that goes no further.
	relayed, storedOnly bool
	// chain is set for one from the next node in a chain, and names that chain's holder.
	chain string
	// atHome marks a query that this node took as its zone's home. It is never forwarded
	// within the zone.
	atHome bool
	// unrouted skips the peers. verbatim, if set, is what the origin is sent in
	// place of Header; the fetch is then the client's own and nobody shares it.
	unrouted bool
	verbatim http.Header
	// unstored keeps what the origin sends out of the store.
	unstored bool
	// fallback says that the request stands in for one of ours that was given up.
	fallback bool
	// place, if set, stores the object in that class whatever the policy says.
	place *object.Class
	// interim takes 1xx responses. onWait is called before each wait for anything
	// but this node's store.
	interim func(int, http.Header)
	onWait  func(*wire.Activity)
}

func (e *Engine) newQuery(u *url.URL, w wire.Params) *query {
	q := &query{Params: w, url: u, effect: e.effect(u), arrived: object.Now()}
	q.key = httpcache.Key(u, q.effect.Query(u.RawQuery))
	if w.Slice != nil {
		q.key = w.Slice.Key(q.key)
	} else if q.directives = httpcache.ParseRequest(w.Header); q.effect.IgnoreClientDirectives {
		q.directives = httpcache.RequestDirectives{OnlyIfCached: q.directives.OnlyIfCached}
	}
	q.point, q.unrouted = ring.PointOf(q.key), object.IsNamed(q.key) && e.trust.Certifies()
	view := e.cfg.Network.View()
	q.atHome = view.Local().IsHome(q.point)
	q.InHomeZone = w.InHomeZone || !view.Zoned() || view.InHomeZone(ring.PointOf(object.URLOf(q.key)), q.point)
	return q
}

// clientParams takes from a client's header what may be shared.
func clientParams(h http.Header, mirror bool) wire.Params {
	w := wire.Params{
		Header: make(http.Header, len(h)),
		Sender: httpcache.SenderOf(h),
		Mirror: mirror,
		Ranged: len(h["Range"]) > 0, Range: h.Get("Range"), IfRange: h.Get("If-Range"),
	}
	for name, lines := range h {
		if travels(name) {
			w.Header[name] = lines
		}
	}
	return w
}

// travels reports whether a request field may reach a peer or the disk. Credentials
// may not, conditions and ranges are answered by the client's own node, and
// forwarding fields mustn't shape what is shared.
func travels(name string) bool {
	return name != "Proxy-Authorization" && !httpcache.Credential(name) && !httpcache.Conditional(name) && !httpcache.Forwarding(name)
}

// alone returns the query as one that this node takes to the origin by itself. The
// response may yet be shared, so the forwarding fields stay behind here too.
func (q *query) alone(verbatim http.Header) *query {
	own := *q
	own.unrouted, own.NoFetch, own.verbatim = true, false, verbatim
	for name := range verbatim {
		if httpcache.Forwarding(name) {
			own.verbatim = maps.Clone(verbatim)
			httpcache.DropForwarding(own.verbatim)
			break
		}
	}
	return &own
}

// use decides what a response on the given terms can do for the query now.
func (q *query) use(m *object.Meta, t *httpcache.Terms) httpcache.Use {
	if q.AnyAge {
		return httpcache.Serve
	}
	use := t.Use(object.Now().Sub(m.Born), q.directives)
	if q.Validate || q.AskedWithin > 0 && object.Now().Sub(m.Asked) > q.AskedWithin ||
		q.access(m, t) != httpcache.Granted && t.Refusal == "" || q.Strict && use == httpcache.ServeAndRenew {
		return httpcache.Validate
	}
	return use
}

func (q *query) access(m *object.Meta, t *httpcache.Terms) httpcache.Access {
	return t.Access(q.Sender, q.cookie != 0 && q.cookie == m.Owner)
}

// fits reports whether a response is the one that the query selects, and one that
// its client may be given. Freshness is not its concern.
func (e *Engine) fits(q *query, m *object.Meta, t *httpcache.Terms) bool {
	switch {
	case q.access(m, t) == httpcache.Denied, q.Unsliced && m.Whole > 0, m.HeadOnly() && !q.Head:
		return false
	case q.relayed && !e.trust.Shareable(m), !q.relayed && !e.cfg.Origin.Allows(q.url, m.Source):
		return false
	}
	return httpcache.Selects(q.Header, t.Vary, strings.TrimPrefix(m.Variant, object.HeadVariant), m.Selecting, m.Header)
}

// judge works out the terms of a response under this node's settings.
func (e *Engine) judge(m *object.Meta, mirror bool, effect rules.Effect) *httpcache.Terms {
	if object.IsSlice(m.Key) {
		return httpcache.Eternal()
	}
	fetched := m.Fetched
	switch {
	case m.Certificate != nil:
		fetched = httpcache.Recorded // The certifiers got it with no credentials.
	case fetched == 0 && m.Local:
		fetched = httpcache.Recorded | httpcache.WithCookie
	}
	terms := httpcache.Judge(httpcache.Response{Key: m.Key, Status: m.Status, Header: m.Header, Fetched: fetched}, mirror, httpcache.Override{
		Lifetime: effect.Lifetime, Revalidate: effect.Revalidate, ShareAuthorized: effect.ShareAuthorized, Offline: e.cfg.Offline,
	})
	if m.StaleAfter > 0 {
		terms.Lifetime = min(terms.Lifetime, m.StaleAfter)
	}
	return terms
}

func (e *Engine) termsFor(q *query, m *object.Meta) *httpcache.Terms {
	return e.judge(m, q.Mirror, q.effect)
}

func (q *query) waitFor(a *wire.Activity) {
	if q.onWait != nil {
		q.onWait(a)
	}
}
