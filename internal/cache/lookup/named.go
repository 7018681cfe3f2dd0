package lookup

import (
	"context"
	"net/http"
	"net/url"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/callback"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// A named object takes the same path as any other, slices included. It differs in that
// only DoNamed can ask for it, the operator's rules leave it alone, and its origin is a
// callback. Certifiers can't fetch it, so where they decide it stays on its node.

var errNamed = &origin.Error{Kind: origin.Invalid, Message: "only http and https URLs can be fetched"}

// DoNamed answers a GET for a URL from object.Named. The caller has decided that its
// client may read the object. h has no credentials, and ctx must end some time.
func (e *Engine) DoNamed(ctx context.Context, u *url.URL, h http.Header, source callback.Source) (*Response, error) {
	r := (&http.Request{Method: http.MethodGet, URL: u, Header: http.Header{}}).WithContext(ctx)
	if h != nil {
		r.Header = h.Clone()
	}
	if source != nil {
		r.Header.Set(callback.Field, e.callbacks.Register(ctx, u.String(), source))
	}
	return e.do(r, Options{})
}

// Fetch sends a Source's request to the origin, under the destination rule, and stores nothing.
func (e *Engine) Fetch(r *http.Request) (*http.Response, error) {
	resp, _, err := e.roundTrip(r.Context(), new(*r), nil)
	return resp, err
}
