package lookup

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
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
	// own is the client's header, or nil if there is no client.
	own http.Header
	// first is how the first slice came.
	first atomic.Pointer[provenance]
	// fetched says that the head has just come from the origin, and so a response is open.
	fetched bool
	// chained says that some slice has come down a chain.
	chained atomic.Bool
	held    sync.Once
}

// readSlices returns the content that a head stands for, and closes the head's own.
func (e *Engine) readSlices(ctx context.Context, q *query, head *answer, own http.Header) (*slicing.Reader, *sliceSource) {
	head.body.Close()
	s := &sliceSource{e: e, q: q, header: sliceHeader(q, head.meta), own: own, fetched: head.source == cachestatus.Origin && !head.confirmed}
	return slicing.NewReader(ctx, s, head.meta, e.cfg.SliceSize), s
}

func sliceHeader(q *query, head *object.Meta) http.Header {
	h := http.Header{}
	maps.Copy(h, q.Header)
	delete(h, "Accept-Encoding")
	maps.Copy(h, head.Selecting)
	return h
}

func (s *sliceSource) Slice(ctx context.Context, part *object.Slice, wanted httpcache.Range, storedOnly bool) (_ body.Content, err error) {
	q := s.e.newQuery(s.q.url, wire.Params{
		Header: s.header, Slice: part, From: wanted.Start, Limit: wanted.End,
		Background: s.q.Background || storedOnly, NoFetch: s.q.directives.OnlyIfCached || storedOnly,
	})
	q.place = s.q.place
	var a *answer
	if q.NoFetch {
		a, err = s.e.resolve(ctx, q)
	} else {
		// A reader that finds every slice in its own node's store needs no download.
		hold := func(*wire.Activity) {
			s.held.Do(func() { s.e.spawn(func() { s.e.holdDownload(ctx, q) }) })
		}
		if s.fetched || wanted.End > part.End && s.first.Load() == nil && httpcache.Signed(q.url.RequestURI()) {
			hold(nil)
		} else if wanted.End > part.End {
			q.onWait = hold
		}
		a, err = s.e.obtain(ctx, q, q.Header)
	}
	if err != nil {
		return nil, err
	}
	s.first.CompareAndSwap(nil, &a.provenance)
	s.chained.CompareAndSwap(false, a.peer != a.holder)
	return s.e.resumable(q, a, q.Header), nil
}

// MaxAhead takes a chain for a long way: each of its links has a queue. One slice fills a
// straggler's link, and more would crowd out its answers to its peers.
func (s *sliceSource) MaxAhead() int {
	switch {
	case s.e.links.Straggling():
		return 0
	case s.chained.Load():
		return slicing.MaxReadAhead
	}
	return slicing.AheadFor(s.e.cfg.Network.View().Farthest())
}

// Missing is false if the origin is known to be sending already, or is about to be asked
// because the link may expire.
func (s *sliceSource) Missing(ctx context.Context, part *object.Slice) bool {
	return !s.fetched && s.first.Load().source != cachestatus.Origin && !httpcache.Signed(s.q.url.RequestURI()) &&
		s.e.peek(ctx, s.e.newQuery(s.q.url, wire.Params{Slice: part})) == nil
}

func (s *sliceSource) Request(ctx context.Context, part *object.Slice) (*object.Meta, io.ReadCloser, error) {
	if s.q.directives.OnlyIfCached {
		return nil, nil, errMiss
	}
	header := s.own
	if part != nil {
		header = withoutConditions(header)
		delete(header, "Accept-Encoding")
		maps.Copy(header, s.header)
		slicing.SetRange(header, part)
	}
	return s.e.get(ctx, s.q.url, header, true)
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

func (s *sliceSource) Invalidate(ctx context.Context) { s.e.cfg.Purger.Invalidate(ctx, s.q.key) }

func (s *sliceSource) FailedOver(unstable bool) {
	if s.e.counters.resumed.Add(1); unstable {
		s.e.unstable.note(s.q.point, httpcache.Partial, true)
	}
}

// restart answers a request that respond couldn't. Nothing has been sent, so there is
// time to start again from a new head, and failing that to send the client's own request.
func (e *Engine) restart(r *http.Request, q *query, cause error) (*Response, error) {
	if errors.Is(cause, errUnjudged) {
		return e.pass(r, q, httpcache.Request)
	}
	q.fallback = true
	kind := origin.Classify(cause).Kind
	if kind == slicing.Changed {
		again := *q
		again.arrived = object.Now()
		a, err := e.obtain(r.Context(), &again, r.Header)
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
	resp, err := e.pass(r, q, httpcache.Partial)
	if err == nil && resp.Status/100 == 2 && kind == slicing.NoRanges {
		e.cfg.Purger.Invalidate(r.Context(), q.key) // The next client's response is cut into slices.
	}
	return resp, err
}
