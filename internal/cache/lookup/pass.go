package lookup

import (
	"net/http"
	"net/url"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
)

// pass takes a request to the origin and its response back, storing nothing.
func (e *Engine) pass(r *http.Request, q *query, reason httpcache.Reason) (*Response, error) {
	out := &http.Request{Method: r.Method, URL: r.URL, Header: r.Header, Trailer: r.Trailer}
	if r.ContentLength != 0 {
		out.Body, out.ContentLength = r.Body, r.ContentLength
	}
	resp, _, err := e.send(r.Context(), out, q)
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		e.outages.Observe(r.URL, q.Sender, resp, err)
	}
	if err != nil {
		return nil, err
	}
	a := &answer{provenance: provenance{source: cachestatus.Origin, forward: "bypass", reason: reason}}
	if reason == httpcache.Method || reason == httpcache.Request {
		a.forward = string(reason)
	}
	answered := &Response{Status: resp.StatusCode, Header: resp.Header, Body: resp.Body, Length: resp.ContentLength}
	answered.Trailer = func() http.Header { return resp.Trailer }
	if resp.StatusCode != http.StatusSwitchingProtocols {
		httpcache.StripHopByHop(resp.Header)
		e.invalidate(r, q, resp)
		if r.Method == http.MethodHead {
			answered.Length = 0
		}
		content := &body.Stream{Source: body.Source{Body: e.notCached(q, reason, resp.Body)}}
		answered.Body = e.buffers.Deliver(r.Context(), content, []body.Part{{Range: httpcache.Range{End: -1}}})
	}
	e.label(answered, a)
	return answered, nil
}

// invalidate removes from every node what a response shows to be out of date: the
// targets of a successful unsafe request (RFC 9111, 4.4), or a copy whose
// validators differ from those of a HEAD (4.3.5), or of a GET that named its version.
func (e *Engine) invalidate(r *http.Request, q *query, resp *http.Response) {
	switch r.Method {
	case http.MethodOptions, http.MethodTrace:
		return
	case http.MethodGet, http.MethodHead:
		if r.Method == http.MethodGet && r.Header["If-Match"] == nil {
			return
		}
		if h := e.selectCopy(q); h.item != nil && resp.StatusCode/100 == 2 && httpcache.Differs(h.item.Meta.Header, resp.Header) {
			e.cfg.Purger.Invalidate(r.Context(), q.key)
		}
		return
	}
	if resp.StatusCode >= 400 {
		return
	}
	keys := []string{q.key}
	for _, name := range []string{"Location", "Content-Location"} {
		if reference := resp.Header.Get(name); reference != "" {
			if u, err := rawurl.Resolve(r.URL, reference); err == nil && sameOrigin(u, r.URL) {
				keys = append(keys, e.Key(u))
			}
		}
	}
	e.cfg.Purger.Invalidate(r.Context(), keys...)
}

func sameOrigin(a, b *url.URL) bool {
	root := func(u *url.URL) string { return httpcache.Key(&url.URL{Scheme: u.Scheme, Host: u.Host}, "") }
	return root(a) == root(b)
}
