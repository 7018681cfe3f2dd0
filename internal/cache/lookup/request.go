package lookup

import (
	"context"
	"encoding/base64"
	"errors"
	"hash/maphash"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
)

// Options are what the proxy knows of a request beyond the request itself.
type Options struct {
	// Mirror says that the node acts for the origin, as a mirror or the gateway.
	Mirror bool
	// Interim, if set, takes 1xx responses. It is not called after Do returns.
	Interim func(status int, h http.Header)
}

// Response is what a client is sent.
type Response struct {
	Status int
	// Header is the caller's own, though the lists of values in it are shared and
	// must be replaced rather than written to.
	Header http.Header
	// Body is never nil and must be closed, though not during a read. An error from
	// it means that the client's connection must be broken. On a 101 it is an
	// io.ReadWriteCloser, and otherwise also an io.WriterTo.
	Body io.ReadCloser
	// Length is the size of Body, or -1.
	Length int64
	// Trailer is good once Body has returned io.EOF.
	Trailer func() http.Header
	Outcome cachestatus.Outcome
}

// Do answers a client's request. Its URL is absolute, and it has no hop-by-hop
// fields but those of an upgrade and "TE: trailers".
func (e *Engine) Do(r *http.Request, o Options) (*Response, error) {
	if object.IsNamed(strings.ToLower(r.URL.Scheme)) {
		return nil, errNamed
	}
	return e.do(r, o)
}

func (e *Engine) do(r *http.Request, o Options) (*Response, error) {
	e.counters.inProgress.Add(1)
	began := time.Now()
	resp, err := e.receive(withoutUserinfo(r), o)
	if err != nil {
		e.counters.inProgress.Add(-1)
		e.counters.failures.Add(1)
		return nil, err
	}
	tally := &e.counters.bySource[resp.Outcome.Source]
	tally.requests.Add(1)
	tally.wait.Add(int64(time.Since(began)))
	host := r.URL.Host
	if d, ok := resp.Body.(*body.Delivery); ok {
		d.Done = func(sent int64) {
			tally.bytes.Add(sent)
			e.cfg.Uplink.Served(new(uplink.Meter), host, e.counters.stripes.Pick(), sent)
			e.counters.inProgress.Add(-1)
		}
	} else {
		e.counters.inProgress.Add(-1)
	}
	return resp, nil
}

func (e *Engine) clientQuery(r *http.Request, o Options) *query {
	q := e.newQuery(r.URL, clientParams(r.Header, o.Mirror))
	q.interim, q.Head = o.Interim, r.Method == http.MethodHead
	q.unstored = q.directives.NoStore || q.Head && e.trust.Certifies()
	q.NoFetch = !q.Sender.Anonymous() || q.unstored || q.directives.OnlyIfCached
	if q.Head {
		q.Ranged, q.Range = false, ""
	}
	if q.Sender.Cookie {
		q.cookie = maphash.String(e.cookieSeed, strings.Join(r.Header["Cookie"], "; ")) | 1
	}
	return q
}

// onlyIfCached answers a request that mayn't go to the origin (RFC 9111, 5.2.1.7).
func (e *Engine) onlyIfCached(r *http.Request, q *query) (*Response, error) {
	a, err := e.resolve(r.Context(), q)
	if err == nil {
		var resp *Response
		if resp, err = e.respond(r, q, a); err == nil {
			return resp, nil
		}
	}
	if errors.Is(err, context.Canceled) || origin.Classify(err).Kind == origin.Refused {
		return nil, err
	}
	return nil, &origin.Error{Kind: origin.Timeout, Message: "the request says only-if-cached, and the cluster has no fresh copy"}
}

// mayDenyOnlyUs reports a refusal that the client's own request might not meet. A
// signature can cover the conditions that a shared fetch leaves out, or the address
// of the node that was given the link.
func mayDenyOnlyUs(q *query, a *answer, own http.Header) bool {
	status := a.meta.Status
	if a.reason == "" || status != http.StatusBadRequest && status != http.StatusUnauthorized && status != http.StatusForbidden {
		return false
	}
	for name := range own {
		if httpcache.Conditional(name) {
			return true
		}
	}
	return a.peer != "" && status == http.StatusForbidden && q.url.RawQuery != ""
}

// bypass returns why the cache has no part in a request, if it hasn't.
func bypass(r *http.Request, q *query) httpcache.Reason {
	switch h := r.Header; {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		return httpcache.Method
	case origin.Pinned(r):
		return httpcache.Credentials
	case q.effect.Bypass:
		return httpcache.Rule
	case r.ContentLength != 0, h["Upgrade"] != nil:
		return httpcache.Request
	case h.Get("Accept") == "text/event-stream":
		return httpcache.EventStream
	}
	return ""
}

// withoutUserinfo moves a user and password from a URL to where credentials go.
func withoutUserinfo(r *http.Request) *http.Request {
	user := r.URL.User
	if user == nil {
		return r
	}
	r = r.Clone(r.Context())
	r.URL.User = nil
	if r.Header["Authorization"] == nil {
		password, _ := user.Password()
		r.Header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	return r
}
