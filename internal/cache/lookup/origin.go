package lookup

import (
	"context"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"net/textproto"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// askOrigin asks the origin for the query's object, conditionally if a copy is here.
func (l *leader) askOrigin() (*upstream, error) {
	q := l.q
	header, conditional := l.originHeader()
	asked := object.Now()
	resp, source, err := l.roundTrip(l.f.Ctx, &http.Request{Method: http.MethodGet, URL: q.url, Header: header}, q.interim)
	if err != nil {
		return nil, err
	}
	up := arrived(resp, q.key, source, asked)
	m := up.meta
	switch {
	case q.Slice != nil:
		err = slicing.Accept(q.Slice, m)
	case conditional && m.Status == http.StatusNotModified:
		_ = up.Body.Close()
		old := l.old.item.Meta
		m.Status, m.Header, m.Trailer = old.Status, httpcache.Freshen(old.Header, m.Header), old.Trailer
		m.Length, m.Whole, m.Version = old.Length, old.Whole, old.Version
		up.Body, up.confirmed = nil, true
	case q.verbatim == nil && !q.Unsliced:
		err = l.considerSlicing(up)
	}
	if err != nil {
		_ = up.Body.Close()
		return nil, err
	}
	terms := q.judge(m)
	up.withheld = terms.Withhold(m.Header)
	m.Selecting = httpcache.Selecting(terms.Vary, header)
	maps.DeleteFunc(m.Selecting, func(name string, _ []string) bool { return !travels(name) })
	m.Variant = httpcache.Variant(terms.Vary, m.Selecting)
	return up, nil
}

// originHeader is what the origin is sent, and whether it asks about our copy.
func (l *leader) originHeader() (h http.Header, conditional bool) {
	q := l.q
	if h = q.verbatim; h == nil {
		h = q.Header
	}
	// A 304 speaks of the resource, so it can't confirm an error page (RFC 9110, 13.2.1).
	conditional = l.old.item != nil && l.old.item.Meta.Status/100 == 2 && httpcache.HasValidator(l.old.item.Meta.Header) &&
		q.Slice == nil && h["If-None-Match"] == nil && h["If-Modified-Since"] == nil
	probe := q.Ranged && q.verbatim == nil && !q.Unsliced
	if !conditional && !probe && q.Slice == nil && h != nil {
		return h, false
	}
	own := make(http.Header, len(h)+2)
	maps.Copy(own, h)
	switch {
	case q.Slice != nil:
		slicing.SetRange(own, q.Slice)
	case probe:
		// This brings a small object whole, and shows whether a large one can be sliced.
		own.Set("Range", httpcache.Range{End: l.cfg.SliceSize}.Request())
	}
	if conditional {
		old := l.old.item.Meta
		httpcache.AddValidators(own, old.Header)
		if httpcache.Universal(old.Selecting, old.Header) {
			own.Set("Accept-Encoding", httpcache.AnyEncoding) // The validators are that variant's.
		}
	}
	return own, conditional
}

// arrived describes a response that has just come from the origin.
func arrived(resp *http.Response, key string, source netip.Addr, asked object.Instant) *upstream {
	h := resp.Header
	m := &object.Meta{
		Key: key, Status: resp.StatusCode, Header: h, Length: resp.ContentLength, Version: rand.Uint64() | 1,
		Born: asked.Add(-httpcache.InitialAge(h)), Asked: asked, Source: source,
	}
	httpcache.StripHopByHop(h)
	httpcache.EnsureDate(h, time.Now())
	delete(h, "Age")
	delete(h, "Content-Length")
	return &upstream{
		meta: m, provenance: provenance{source: Origin, validated: true},
		Source: body.Source{Body: resp.Body, Ending: func() http.Header { return sentTrailer(resp) }},
	}
}

// sentTrailer returns the trailer fields that arrived, and that may be kept.
func sentTrailer(resp *http.Response) http.Header {
	maps.DeleteFunc(resp.Trailer, func(name string, lines []string) bool { return len(lines) == 0 || name == "Set-Cookie" })
	if len(resp.Trailer) == 0 {
		return nil
	}
	return resp.Trailer
}

// roundTrip sends a request to the origin and counts the traffic.
func (e *Engine) roundTrip(ctx context.Context, r *http.Request, interim func(int, http.Header)) (*http.Response, netip.Addr, error) {
	if interim != nil {
		ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got1xxResponse: func(status int, h textproto.MIMEHeader) error {
			if status != http.StatusContinue { // The client's own server sends that one.
				httpcache.StripHopByHop(http.Header(h))
				interim(status, http.Header(h))
			}
			return nil
		}})
	}
	resp, source, err := e.cfg.Origin.RoundTrip(r.WithContext(ctx))
	if err != nil {
		return nil, source, err
	}
	e.counters.originRequests.Add(1)
	if resp.StatusCode != http.StatusSwitchingProtocols {
		resp.Body = &countedBody{resp.Body, e}
	}
	return resp, source, nil
}

type countedBody struct {
	io.ReadCloser
	e *Engine
}

func (b *countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.e.counters.originBytes.Add(int64(n))
	return n, err
}
