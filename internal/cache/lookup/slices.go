package lookup

import (
	"context"
	"io"
	"maps"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// sliceSource gets the parts of a sliced object for one query.
type sliceSource struct {
	e *Engine
	q *query
	// header asks for the head's own variant. Unless that was selected by a coding,
	// it accepts none: an origin may compress without having said that it varies.
	header http.Header
	// first is how the first slice came.
	first atomic.Pointer[provenance]
}

// readSlices returns the content that a head stands for, and closes the head's own.
func (e *Engine) readSlices(ctx context.Context, q *query, head *answer) (*slicing.Reader, *sliceSource) {
	head.body.Close()
	s := &sliceSource{e: e, q: q, header: http.Header{}}
	maps.Copy(s.header, q.Header)
	delete(s.header, "Accept-Encoding")
	maps.Copy(s.header, head.meta.Selecting)
	return slicing.NewReader(ctx, s, head.meta, e.cfg.SliceSize), s
}

func (s *sliceSource) Slice(ctx context.Context, part *object.Slice, storedOnly bool) (_ body.Content, err error) {
	q := s.e.newQuery(s.q.url, wire.Params{Header: s.header, Slice: part, Background: s.q.Background || storedOnly, NoFetch: s.q.directives.OnlyIfCached || storedOnly})
	q.place = s.q.place
	var a *answer
	if q.NoFetch {
		a, err = s.e.resolve(ctx, q)
	} else {
		a, err = s.e.obtain(ctx, q, q.Header)
	}
	if err != nil {
		return nil, err
	}
	s.first.CompareAndSwap(nil, &a.provenance)
	return s.e.resumable(q, a, q.Header), nil
}

func (s *sliceSource) Range(ctx context.Context, part *object.Slice) (*object.Meta, io.ReadCloser, error) {
	header := s.header.Clone()
	slicing.SetRange(header, part)
	resp, source, err := s.e.roundTrip(ctx, &http.Request{Method: http.MethodGet, URL: s.q.url, Header: header}, nil)
	if err != nil {
		return nil, nil, err
	}
	return arrived(resp, s.q.key, source, object.Now()).meta, resp.Body, nil
}

func (s *sliceSource) Whole(ctx context.Context) (*object.Meta, body.Content, error) {
	q := *s.q
	q.Header, q.Unsliced, q.Ranged, q.interim = s.header, true, false, nil
	a, err := s.e.obtain(ctx, &q, q.Header)
	if err != nil {
		return nil, nil, err
	}
	return a.meta, s.e.resumable(&q, a, q.Header), nil
}

func (s *sliceSource) Changed(ctx context.Context) { s.e.cfg.Purger.Invalidate(ctx, s.q.key) }

func (s *sliceSource) Unstable() {
	s.e.unstable.note(s.q.point, httpcache.Partial, true)
	s.e.counters.resumed.Add(1)
}

// restart answers a request whose first slice couldn't be had. Nothing has been sent,
// so there is time to start again, and if the file hasn't just changed to do without
// the cache.
func (e *Engine) restart(r *http.Request, q *query, cause error) (*Response, error) {
	if origin.Classify(cause).Kind == slicing.Changed {
		a, err := e.obtain(r.Context(), e.newQuery(r.URL, q.Params), r.Header)
		if err != nil {
			return nil, err
		}
		resp, err := e.respond(r, q, a)
		if err == nil {
			return resp, nil
		}
		if origin.Classify(err).Kind == slicing.Changed {
			e.unstable.note(q.point, httpcache.Partial, true)
		}
	}
	return e.pass(r, q, httpcache.Partial)
}

// considerSlicing turns the response for a large object into a head: its header
// alone, from which the slices' keys follow. It also makes a 200 of the answer to
// a probe, which asked for the first slice's worth on behalf of a ranged request.
func (l *leader) considerSlicing(up *upstream) error {
	m, h := up.meta, up.meta.Header
	whole, sliceable := m.Length, httpcache.StrongValidator(h) != "" && h["Content-Encoding"] == nil
	switch {
	case l.q.Ranged && m.Status == http.StatusRequestedRangeNotSatisfiable:
		return refusal{httpcache.Partial, m.Status}
	case l.q.Ranged && m.Status == http.StatusPartialContent:
		span, size, ok := httpcache.ParseContentRange(h.Get("Content-Range"))
		delete(h, "Content-Range")
		m.Status, whole = http.StatusOK, size
		if ok && span == (httpcache.Range{End: size}) {
			m.Length = size
			return nil
		}
		delete(h, "Content-Md5")
		delete(h, "Content-Digest")
		if reason := l.q.judge(m).Refusal; reason != "" {
			l.uncacheable.note(l.q.point, reason, true)
			return refusal{reason, m.Status}
		}
		if !ok || !sliceable {
			l.uncacheable.note(l.q.point, httpcache.Partial, true)
			return refusal{httpcache.Partial, m.Status}
		}
	case l.q.Ranged, m.Status != http.StatusOK, !sliceable, !strings.EqualFold(h.Get("Accept-Ranges"), "bytes"):
		return nil
	case whole <= l.cfg.SliceSize, whole <= min(object.WholeSlices*l.cfg.SliceSize, l.cfg.MaxObject), l.q.judge(m).Refusal != "":
		return nil
	}
	_ = up.Body.Close()
	m.Whole, m.Length, up.Source = whole, 0, body.Source{Body: http.NoBody}
	return nil
}
