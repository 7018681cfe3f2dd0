package lookup

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// wideRange is the client's range, out to whole slices. That brings a small object whole,
// and begins the download of a large one.
func (l *leader) wideRange() string {
	return httpcache.Widen(cmp.Or(l.q.Range, "bytes=0-0"), l.cfg.SliceSize)
}

// keepsRange reports a request whose client had better make it as it is. A URL may be
// good for one request, or be signed together with its range. So the first that has a
// query, resumes a download or asks for several parts is not altered.
func (l *leader) keepsRange() bool {
	q := l.q
	if q.Range == "" || q.verbatim != nil || q.Unsliced || l.old.item != nil {
		return false
	}
	wide := l.wideRange()
	resumed := q.IfRange != "" || strings.HasSuffix(wide, "-") && wide != "bytes=0-"
	delicate := q.url.RawQuery != "" || resumed || strings.Contains(q.Range, ",")
	return wide == "" || delicate && l.firstSight() && (wide != q.Range || q.IfRange != "")
}

// considerSlicing turns the response for a large object into a head: its header alone,
// from which the slices' keys follow. sent is the request that it answers. The error is
// a refusal if the client has to ask for itself.
func (l *leader) considerSlicing(up *upstream, sent http.Header) error {
	q, m := l.q, up.meta
	widened := q.verbatim == nil && sent["Range"] != nil && (sent.Get("Range") != q.Range || q.IfRange != "")
	switch {
	case m.Status == http.StatusOK && httpcache.MayBePart(sent, m.Header, m.Length):
		if up.unkept = httpcache.Partial; widened {
			l.uncacheable.note(q.point, httpcache.Partial, true)
			return refusal{httpcache.Partial, m.Status}
		}
	case m.Status == http.StatusPartialContent && sent["If-Range"] != nil:
		up.unkept = httpcache.Partial // It may lack the fields that its client has (RFC 9110, 15.3.7).
	case m.Status == http.StatusPartialContent && sent["Range"] != nil:
		return l.considerPart(up, widened)
	case q.verbatim != nil || q.Unsliced:
	case m.Status >= 400 && widened:
		// The origin may object to nothing but our range.
		l.uncacheable.note(q.point, httpcache.Partial, !httpcache.Failure(m.Status) && m.Status != http.StatusNotFound && m.Status != http.StatusRequestedRangeNotSatisfiable)
		return refusal{httpcache.Partial, m.Status}
	case m.Status >= 400 && q.Ranged:
		up.unkept = httpcache.Status // It may be meant for this range alone.
	case m.Status == http.StatusOK && !q.Ranged && strings.EqualFold(m.Header.Get("Accept-Ranges"), "bytes") && l.large(m.Length) && l.slices(m) == "":
		makeHead(up, httpcache.Range{End: m.Length}, m.Length)
	}
	return nil
}

// considerPart makes a 200 or a head of a 206. Failing that it is the client's alone, if
// it holds what that asked for.
func (l *leader) considerPart(up *upstream, widened bool) error {
	q, m := l.q, up.meta
	span, size, ok := httpcache.ParseContentRange(m.Header.Get("Content-Range"))
	ok = ok && (m.Length < 0 && m.Header["Content-Encoding"] == nil || m.Length == span.End-span.Start)
	want, single := httpcache.SingleRange(q.Range, size)
	covers := ok && single && span.Covers(want) && httpcache.RangeApplies(http.Header{"If-Range": {q.IfRange}}, m.Header)

	whole := *m
	whole.Status, whole.Length, whole.Header = http.StatusOK, size, m.Header.Clone()
	delete(whole.Header, "Content-Range")
	entire := ok && span == httpcache.Range{End: size}
	if q.verbatim != nil { // What credentials fetch is never sliced.
		if entire && l.termsFor(q, &whole).Refusal == "" && !q.unstored {
			*m = whole
		}
		return nil
	}
	if entire {
		if *m = whole; l.large(size) && l.slices(m) == "" {
			makeHead(up, span, size)
		}
		return nil
	}
	reason := httpcache.Partial
	if ok {
		reason = l.slices(&whole)
	}
	// Unless the URL can be asked for again, its slices must all be in this response.
	if reason == "" && (widened || l.sighting <= 0 || covers) {
		*m = whole
		httpcache.DropChecksums(m.Header)
		makeHead(up, span, size)
		return nil
	}
	if reason != "" && reason != httpcache.OneOff {
		l.uncacheable.note(q.point, reason, true)
	}
	if up.unkept = cmp.Or(reason, httpcache.Partial); widened && !covers {
		return refusal{up.unkept, m.Status}
	}
	return nil
}

// large reports a size that is too great to be fetched in one piece by choice.
func (l *leader) large(size int64) bool {
	return size > l.cfg.SliceSize && size > min(object.WholeSlices*l.cfg.SliceSize, l.cfg.MaxObject)
}

// slices returns why a 200 can't be kept as slices, or "".
func (l *leader) slices(m *object.Meta) httpcache.Reason {
	switch refusal := l.termsFor(l.q, m).Refusal; {
	case refusal != "":
		return refusal
	case httpcache.StrongValidator(m.Header) == "", m.Header["Content-Encoding"] != nil:
		return httpcache.Partial
	case !l.q.relayed && !l.q.unrouted && !l.trust.Certifies() && l.towardHome(l.q.key, l.q.point) != "":
		return httpcache.Request // The home has failed, and no slice's home would look for the response here.
	case l.displaces(m.Length):
		return httpcache.OneOff
	}
	return ""
}

func makeHead(up *upstream, span httpcache.Range, size int64) {
	up.span, up.meta.Whole, up.meta.Length, up.Source = span, size, 0, body.Source{Body: http.NoBody}
}
