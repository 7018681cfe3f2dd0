// Package warm fetches objects through a node ahead of need, and reads the
// sitemaps that list them.
package warm

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// Request names one object. Header selects its variant, as a client's would.
type Request struct {
	URL    string      `json:"url"`
	Header http.Header `json:"header,omitempty"`
	// Target is the origin's URL. The node works it out from URL.
	Target *url.URL `json:"-"`
	// Platform selects among an image's, if URL is the name of one.
	Platform string `json:"platform,omitempty"`
}

// Result is what became of a Request. Error is empty if the object is now cached.
type Result struct {
	URL    string `json:"url"`
	Status int    `json:"status,omitempty"`
	Bytes  int64  `json:"bytes"`
	// Source is local, cluster or origin.
	Source string `json:"source,omitempty"`
	// Copies is how many nodes keep a pin.
	Copies int    `json:"copies,omitempty"`
	Error  string `json:"error,omitempty"`
}

// Warmer sends requests through a node's cache. Redirects are followed, each under
// the destination rule, and are cached like any response.
type Warmer struct {
	Engine *lookup.Engine
	// Mirror says that the node's clients come through a mirror or the gateway.
	Mirror bool
}

// RoundTrip implements http.RoundTripper.
func (w Warmer) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := w.Engine.Do(r, lookup.Options{Mirror: w.Mirror})
	if err != nil {
		return nil, err
	}
	return &http.Response{StatusCode: resp.Status, Header: resp.Header, Body: resp.Body, ContentLength: resp.Length, Request: r}, nil
}

func (w Warmer) get(ctx context.Context, req Request) (*http.Response, error) {
	r := (&http.Request{Method: http.MethodGet, URL: req.Target, Header: http.Header{}}).WithContext(ctx)
	r.Header.Set("User-Agent", "cobweb")
	r.Header.Set("Accept-Encoding", httpcache.AnyEncoding)
	for name, lines := range req.Header {
		r.Header[http.CanonicalHeaderKey(name)] = lines
	}
	resp, err := (&http.Client{Transport: w}).Do(r)
	if err != nil {
		return nil, origin.Classify(err)
	}
	if resp.StatusCode/100 != 2 {
		_ = resp.Body.Close()
		return nil, fmt.Errorf("the origin answered %d %s", resp.StatusCode, http.StatusText(resp.StatusCode))
	}
	return resp, nil
}

// Fetch brings one object into the cluster.
func (w Warmer) Fetch(ctx context.Context, req Request) Result {
	result := Result{URL: req.URL}
	resp, err := w.get(ctx, req)
	if err != nil {
		result.Error = err.Error()
		return result
	}
	defer resp.Body.Close()
	outcome := cachestatus.Parse(resp.Header)
	result.Status, result.Source = resp.StatusCode, outcome.Source.String()
	const uncached = "it can't be cached: "
	if outcome.Reason != "" {
		result.Error = uncached + outcome.Reason
	} else if result.Bytes, err = io.Copy(io.Discard, resp.Body); err != nil {
		result.Error = origin.Classify(err).Message
	} else if !w.Engine.Holds(resp.Request, lookup.Options{Mirror: w.Mirror}) {
		// The header was sent before anyone knew whether the body would fit, or be kept.
		result.Error = uncached + string(httpcache.NoRoom)
	}
	return result
}

// Sitemap fetches and reads a sitemap.
func (w Warmer) Sitemap(ctx context.Context, u *url.URL) (Sitemap, error) {
	resp, err := w.get(ctx, Request{Target: u, Header: http.Header{"Cache-Control": {"no-cache"}}})
	if err != nil {
		return Sitemap{}, err
	}
	defer resp.Body.Close()
	return ReadSitemap(resp.Body)
}
