package repo

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/url"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
)

const maxRedirects = 10

// call is a request to the upstream, and how far its redirects are followed.
type call struct {
	method, url string
	header      http.Header
	body        []byte
	// stay ends at a redirect that leaves the upstream or describes the file, and returns that.
	stay bool
}

// fetch follows a call's redirects, each under the destination rule. Only the upstream's
// own origin is sent the credential. The response's Request has the last URL.
func (r *Request) fetch(ctx context.Context, c call) (*http.Response, error) {
	u, err := url.Parse(c.url)
	if err != nil {
		return nil, Malformedf("the upstream links to something that is no URL")
	}
	ctx = uplink.OnBehalfOf(ctx, u.Host)
	for range maxRedirects {
		resp, err := r.send(ctx, c, u)
		if err != nil {
			return nil, err
		}
		location := resp.Header.Get("Location")
		if !slices.Contains([]int{301, 302, 303, 307, 308}, resp.StatusCode) || location == "" {
			return resp, nil
		}
		if u, err = u.Parse(location); err == nil && c.stay && (!r.Hosts(u) || describesFile(resp.Header)) {
			return resp, nil
		}
		if Discard(resp); err != nil {
			return nil, Malformedf("the upstream redirects to something that is no URL")
		}
	}
	return nil, Malformedf("the upstream redirected more than %d times", maxRedirects)
}

// describesFile reports a hub's redirect to its storage, which may be on its own host.
func describesFile(h http.Header) bool {
	return h["X-Repo-Commit"] != nil && h["X-Linked-Etag"] != nil && h["X-Linked-Size"] != nil
}

func (r *Request) send(ctx context.Context, c call, u *url.URL) (resp *http.Response, err error) {
	out := r.Outgoing(ctx, c.method, u, c.body)
	for name, lines := range c.header {
		out.Header[name] = lines
	}
	switch {
	case u.User != nil: // The link has a login of its own.
		password, _ := u.User.Password()
		out.SetBasicAuth(u.User.Username(), password)
		bare := *u
		out.URL, bare.User = &bare, nil
		resp, err = r.Engine.Fetch(out)
	case !r.Hosts(u):
		resp, err = r.Engine.Fetch(out)
	case r.Send != nil:
		resp, err = r.Send(out, r.Credential)
	default:
		if r.Credential != "" {
			out.Header.Set("Authorization", r.Credential)
		}
		resp, err = r.Engine.Fetch(out)
	}
	if err != nil {
		return nil, origin.Classify(err)
	}
	resp.Request = out
	return resp, nil
}

// Outgoing returns a request of the node's own. It carries on the client's Via, so that a
// loop shows.
func (r *Request) Outgoing(ctx context.Context, method string, u *url.URL, body []byte) *http.Request {
	out := (&http.Request{Method: method, URL: u, Header: http.Header{"User-Agent": {"cobweb"}}}).WithContext(ctx)
	if via := r.HTTP.Header["Via"]; via != nil {
		out.Header["Via"] = via
	}
	if body != nil {
		out.Body, out.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	}
	return out
}

// Discard closes a response, and keeps its connection if the body is short.
func Discard(resp *http.Response) {
	if resp.ContentLength >= 0 && resp.ContentLength <= 4<<10 {
		_, _ = io.Copy(io.Discard, resp.Body)
	}
	_ = resp.Body.Close()
}

// pick returns those fields of a header that are named.
func pick(h http.Header, names ...string) http.Header {
	picked := http.Header{}
	for _, name := range names {
		if lines := h[name]; lines != nil {
			picked[name] = slices.Clone(lines)
		}
	}
	return picked
}
