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
	"net/url"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
)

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
		meta: m, provenance: provenance{source: cachestatus.Origin, validated: true},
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

// send is roundTrip for a query. An origin that limits connections may not yet have
// noticed that we closed one, so a request in place of one of ours gets a few tries.
func (e *Engine) send(ctx context.Context, r *http.Request, q *query) (*http.Response, netip.Addr, error) {
	for pause := 25 * time.Millisecond; ; pause *= 4 {
		resp, source, err := e.roundTrip(ctx, r, q.interim)
		if !q.fallback || err != nil || pause > time.Second || resp.Header["Retry-After"] != nil ||
			resp.StatusCode != http.StatusTooManyRequests && resp.StatusCode != http.StatusServiceUnavailable {
			return resp, source, err
		}
		_ = resp.Body.Close()
		time.Sleep(pause)
	}
}

// get sends a GET whose response is read by the caller and not stored as it is.
func (e *Engine) get(ctx context.Context, u *url.URL, h http.Header, fallback bool) (*object.Meta, io.ReadCloser, error) {
	asked := object.Now()
	resp, source, err := e.send(ctx, &http.Request{Method: http.MethodGet, URL: u, Header: h}, &query{fallback: fallback})
	if err != nil {
		return nil, nil, err
	}
	return arrived(resp, "", source, asked).meta, resp.Body, nil
}

// roundTrip sends a request of the caller's own making to the origin, and counts the traffic.
func (e *Engine) roundTrip(ctx context.Context, r *http.Request, interim func(int, http.Header)) (*http.Response, netip.Addr, error) {
	if object.IsNamed(r.URL.Scheme) {
		resp, err := e.callbacks.RoundTrip(r.WithContext(ctx))
		return resp, netip.Addr{}, err
	}
	if interim != nil {
		ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got1xxResponse: func(status int, h textproto.MIMEHeader) error {
			if status != http.StatusContinue { // The client's own server sends that one.
				httpcache.StripHopByHop(http.Header(h))
				interim(status, http.Header(h))
			}
			return nil
		}})
	}
	if e.cfg.Pools.Covers(r.URL) {
		ctx = uplink.OnBehalfOf(ctx, r.URL.Host)
	}
	*r = *r.WithContext(ctx)
	resp, source, err := e.cfg.Pools.RoundTrip(r, e.cfg.Origin)
	if err != nil {
		return nil, source, err
	}
	e.counters.originRequests.Add(1)
	if r.Header["Range"] != nil {
		resp.StatusCode = httpcache.Relabel(resp.StatusCode, resp.Header, resp.ContentLength)
	}
	if resp.StatusCode != http.StatusSwitchingProtocols {
		resp.Body = uplink.Count(resp.Body, func(n int64) { e.counters.originBytes.Add(n) })
	}
	return resp, source, nil
}
