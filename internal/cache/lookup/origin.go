package lookup

import (
	"cmp"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// askOrigin asks the origin for the query's object, conditionally if a copy is here.
func (l *leader) askOrigin() (*upstream, error) {
	q := l.q
	if _, resting := l.outages.Check(q.url); resting &&
		(q.Background && q.place == nil || l.old.item != nil && l.servesOnError(q, l.old.item.Meta, l.old.terms, 0)) {
		return nil, refusal{httpcache.Status, http.StatusServiceUnavailable}
	}
	if l.keepsRange() {
		return nil, refusal{httpcache.Partial, http.StatusPartialContent}
	}
	r, conditional := l.originRequest()
	asked := object.Now()
	l.f.Result.activity.Waiting(true)
	resp, source, err := l.send(l.f.Ctx, r, q)
	l.f.Result.activity.Waiting(false)
	if l.outages.Observe(q.url, q.Sender, resp, err); err != nil {
		return nil, err
	}
	up := arrived(resp, q.key, source, asked)
	m := up.meta
	m.Fetched, m.Owner = q.Sender.Fetched(), q.cookie
	switch {
	case conditional && m.Status == http.StatusNotModified && l.old.terms.Guarded() && httpcache.Differs(l.old.item.Meta.Header, m.Header):
		_ = up.Body.Close()
		l.old.item = nil // The origin speaks of another client's page.
		return l.askOrigin()
	case conditional && m.Status == http.StatusNotModified, q.Head && l.headConfirms(m):
		l.renew(up)
	case q.Head:
		if m.Length >= 0 {
			m.Header["Content-Length"] = []string{strconv.FormatInt(m.Length, 10)}
		}
		m.Length, m.Variant = 0, object.HeadVariant
	default:
		if err := l.considerSlicing(up, r.Header); err != nil {
			_ = resp.Body.Close()
			return nil, err
		}
	}
	terms := l.termsFor(q, m)
	if q.unstored {
		up.unkept = httpcache.Request
	}
	if up.withheld = terms.Withhold(m.Header); up.withheld == nil && up.span.End == 0 {
		up.terms = terms
	}
	m.Selecting = httpcache.Selecting(terms.Vary, r.Header)
	maps.DeleteFunc(m.Selecting, func(name string, _ []string) bool { return !travels(name) })
	m.Variant += httpcache.Variant(terms.Vary, m.Selecting)
	if up.span.End > 0 {
		l.beginDownload(up, resp.Body)
	}
	return up, nil
}

// originRequest is what the origin is sent, and whether it asks about our copy.
func (l *leader) originRequest() (r *http.Request, conditional bool) {
	q := l.q
	r = &http.Request{Method: http.MethodGet, URL: q.url, Header: q.verbatim}
	if r.Header == nil {
		r.Header = q.Header
	}
	if q.Head {
		r.Method = http.MethodHead
	}
	// A 304 speaks of the resource, so it can't confirm an error page (RFC 9110, 13.2.1).
	conditional = l.old.item != nil && l.old.item.Meta.Status/100 == 2 && httpcache.HasValidator(l.old.item.Meta.Header) &&
		!q.Head && r.Header["If-None-Match"] == nil && r.Header["If-Modified-Since"] == nil
	ranged := q.Ranged && q.verbatim == nil && !q.Unsliced
	if !conditional && !ranged && r.Header != nil {
		return r, false
	}
	own := make(http.Header, len(r.Header)+2)
	maps.Copy(own, r.Header)
	if r.Header = own; ranged {
		own.Set("Range", cmp.Or(l.wideRange(), "bytes=0-"))
	}
	if conditional {
		old := l.old.item.Meta
		if httpcache.AddValidators(own, old.Header); l.old.terms.Guarded() && own["If-None-Match"] != nil {
			delete(own, "If-Modified-Since") // A date says nothing of whose page it is.
		}
		if httpcache.Universal(old.Selecting, old.Header) {
			own.Set("Accept-Encoding", httpcache.AnyEncoding) // The validators are that variant's.
		}
	}
	return r, conditional
}

// renew makes a response that confirms the stored copy one for that copy.
func (l *leader) renew(up *upstream) {
	_ = up.Body.Close()
	m, old := up.meta, l.old.item.Meta
	m.Status, m.Header, m.Trailer = old.Status, httpcache.Freshen(old.Header, m.Header), old.Trailer
	m.Length, m.Whole, m.Version = old.Length, old.Whole, old.Version
	up.Body, up.confirmed = nil, true
	// Credentials don't take a copy from everyone, nor prove that it is still open to them.
	if !l.old.terms.Guarded() && !l.q.Sender.Anonymous() {
		if m.Fetched, m.Owner = old.Fetched, old.Owner; !l.termsFor(l.q, m).Shareable() {
			up.unkept = httpcache.Credentials
		}
	}
}

// headConfirms reports whether a response to HEAD shows the stored body to be current.
// One that shows otherwise removes it from every node (RFC 9111, 4.3.5).
func (l *leader) headConfirms(m *object.Meta) bool {
	if l.old.item == nil || l.old.item.Meta.HeadOnly() || m.Status != http.StatusOK {
		return false
	}
	old := l.old.item.Meta
	if httpcache.Differs(old.Header, m.Header) {
		l.cfg.Purger.Invalidate(l.f.Ctx, m.Key)
		return false
	}
	// An origin may show anyone the header of what it sends only to some.
	return !l.old.terms.Guarded() && old.Status == m.Status && httpcache.Same(old.Header, m.Header) && (m.Length < 0 || m.Length == old.Size())
}

// final reports a peer's failure to reach the origin that this node needn't repeat. It
// has taken as long as the client would have waited, or it is a slice's, which has had
// its retries, and whose reader will make the client's own request.
func (l *leader) final(err error) bool {
	return origin.IsFailure(err) && origin.Classify(err).Kind != origin.Refused && origin.Classify(err).Kind != origin.Invalid &&
		(l.q.Slice != nil || time.Since(l.began) >= l.cfg.Origin.IdleTimeout())
}
