package lookup

import (
	"io"
	"net/url"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// notCached puts the body of a response that isn't stored down to its reason.
func (e *Engine) notCached(q *query, reason httpcache.Reason, in io.ReadCloser) io.ReadCloser {
	cause, key := string(reason), q.point
	if reason == httpcache.Request && (q.directives.NoStore || q.directives.NoCache) {
		cause = uplink.ClientDirectives
	}
	if q.Ranged || q.Head || reason == httpcache.Method {
		key = 0 // The same URL isn't the same bytes.
	}
	return e.cfg.Uplink.NotCached(q.site(), key, cause, in)
}

// site is the query's URL, or for a named object the site that it is filed under.
func (q *query) site() *url.URL {
	if object.IsNamed(q.key) {
		return object.PlainRoot(q.url)
	}
	return q.url
}

// noteCached accounts for a cacheable body from the origin, which might have been spared.
func (l *leader) noteCached(up *upstream) {
	q, m := l.q, up.meta
	if up.peer != "" || m.Size() == 0 || l.cfg.Uplink == nil {
		return
	}
	key := q.point
	if m.Variant != "" {
		key = ring.PointOf(q.key + m.Variant)
	}
	switch again := l.cfg.Uplink.Cached(key, q.effect.Preset); {
	case l.old.item != nil && q.directives.NoCache && forwardReason(q, l.old) == "request":
		up.Body = l.cfg.Uplink.NotCached(q.site(), key, uplink.ClientDirectives, up.Body)
	case l.old.item == nil && again && m.Whole == 0 && q.Sender.Anonymous() && !l.cfg.Purger.Covers(&object.Meta{Key: q.key, Header: m.Header, Asked: 1}):
		up.Body = l.cfg.Uplink.NotCached(q.site(), key, uplink.FetchedAgain, up.Body)
	}
}
