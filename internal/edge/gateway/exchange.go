package gateway

import (
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/edge/gateway/rewrite"
)

// exchange is one admitted request and its reply.
type exchange struct {
	*linkMapper
	request *http.Request
	// verbatim is set when the link asked for the origin's bytes.
	verbatim bool
	// derived is set when the client holds a rewritten copy of this revision.
	derived bool
	// gzip is set when the client can read that coding.
	gzip    bool
	rewrote bool
}

// rewriter is rewrite.HTML or rewrite.CSS.
type rewriter func(dst io.Writer, src io.Reader, charset string, links rewrite.Links) error

func (x *exchange) do(fetch Fetch) (*lookup.Response, error) {
	x.prepare()
	resp, err := x.fetchWhole(fetch)
	if err != nil {
		return nil, err
	}
	x.translate(resp.Header)
	resp.Trailer = nil
	if resp.Status == http.StatusNotModified {
		if x.derived {
			x.describeRewritten(resp.Header)
		} else if x.request.Header["If-None-Match"] == nil {
			// The client would attach the origin's tag to what may be a rewritten copy.
			resp.Header.Del("Etag")
		}
	} else if scan, charset := x.rewriter(resp); scan != nil {
		x.rewrite(resp, scan, charset)
	}
	return resp, nil
}

// prepare turns the client's request into one for the origin. Only listed fields
// go on: strangers fill a cache that everyone reads, so besides credentials they
// mustn't send fields such as X-Forwarded-Host that origins quietly act on.
func (x *exchange) prepare() {
	r := x.request
	r.URL.Scheme, r.URL.Host, r.URL.User, r.Host = x.page.scheme, x.page.authority(), nil, x.page.authority()
	r.Body, r.ContentLength, r.TransferEncoding, r.Trailer = http.NoBody, 0, nil, nil
	x.verbatim = takeVerbatim(r.URL)
	for name, values := range r.Header {
		switch name {
		case "Accept", "Accept-Language", "User-Agent", "Cache-Control", "Pragma", "Via", "Cdn-Loop",
			"Range", "If-Range", "If-Match", "If-Modified-Since", "If-Unmodified-Since":
		case "Accept-Encoding":
			var codings string
			codings, x.gzip = decodable(values)
			r.Header[name] = []string{codings}
		case "If-None-Match":
			joined := strings.Join(values, ", ")
			r.Header[name] = []string{strings.ReplaceAll(joined, x.etagSuffix(), `"`)}
			x.derived = strings.Contains(joined, x.etagSuffix())
		case "Referer", "Origin":
			r.Header[name] = []string{x.original(values[0])}
		default:
			delete(r.Header, name)
		}
	}
	// A multipart reply would hide the type of what it holds.
	if strings.Contains(r.Header.Get("Range"), ",") {
		r.Header.Del("Range")
	}
}

// fetchWhole ignores the range if the object turns out to be one that is
// rewritten, since positions in the origin's bytes mean nothing in ours.
func (x *exchange) fetchWhole(fetch Fetch) (*lookup.Response, error) {
	r := x.request
	if r.Header.Get("Range") == "" {
		return fetch(r)
	}
	whole := r.Clone(r.Context())
	whole.Header.Del("Range")
	whole.Header.Del("If-Range")
	resp, err := fetch(r)
	if err != nil {
		return nil, err
	}
	described := resp
	switch resp.Status {
	case http.StatusPartialContent:
	case http.StatusRequestedRangeNotSatisfiable:
		head := whole.Clone(r.Context())
		head.Method = http.MethodHead
		if described, err = fetch(head); err != nil {
			return resp, nil // The first reply stands.
		}
		_ = described.Body.Close()
	default:
		return resp, nil
	}
	if scan, _ := x.rewriter(described); scan == nil {
		return resp, nil
	}
	_ = resp.Body.Close()
	return fetch(whole)
}

// translate adapts a reply's fields to the gateway's names.
func (x *exchange) translate(h http.Header) {
	for name, values := range h {
		var change func(string) string
		switch name {
		// All sites share the gateway's domain, so none may keep state in it or
		// speak for its transport.
		case "Set-Cookie", "Set-Cookie2", "Www-Authenticate", "Authentication-Info", "Clear-Site-Data",
			"Access-Control-Allow-Credentials", "Strict-Transport-Security", "Alt-Svc", "Trailer":
			delete(h, name)
		case "Location":
			change = func(v string) string { return rewrite.URL(v, x.verbatim, x) }
		case "Content-Location", "Access-Control-Allow-Origin":
			change = func(v string) string { return rewrite.URL(v, false, x) }
		case "Link":
			change = func(v string) string { return rewrite.Link(v, x) }
		case "Refresh":
			change = func(v string) string { return rewrite.Refresh(v, x) }
		case "Content-Security-Policy", "Content-Security-Policy-Report-Only":
			change = x.Policy
		}
		if change != nil {
			h[name] = slices.Clone(values) // The list is the store's.
			for i, v := range values {
				h[name][i] = change(v)
			}
		}
	}
}

// rewriter returns nil for a reply whose content must pass as it is.
func (x *exchange) rewriter(resp *lookup.Response) (scan rewriter, charset string) {
	h := resp.Header
	// Browsers go by the type even when its parameters are malformed.
	media, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	switch strings.ToLower(strings.TrimSpace(media)) {
	case "text/html", "application/xhtml+xml":
		scan = rewrite.HTML
	case "text/css":
		scan = rewrite.CSS
	default:
		return nil, ""
	}
	if x.verbatim || resp.Status == http.StatusNoContent || h.Get("Content-Length") == "0" ||
		httpguts.HeaderValuesContainsToken(h["Cache-Control"], "no-transform") ||
		httpguts.HeaderValuesContainsToken(x.request.Header["Cache-Control"], "no-transform") ||
		strings.HasPrefix(strings.ToLower(h.Get("Content-Disposition")), "attachment") ||
		decoderFor(coding(h)) == nil {
		return nil, ""
	}
	_, parameters, _ := mime.ParseMediaType(h.Get("Content-Type"))
	return scan, parameters["charset"]
}

func (x *exchange) rewrite(resp *lookup.Response, scan rewriter, charset string) {
	h := resp.Header
	b := &body{stored: resp.Body, decode: decoderFor(coding(h))}
	b.scan = func(dst io.Writer, src io.Reader) error { return scan(dst, src, charset, x) }
	if coding(h) != "" {
		h.Set("Content-Encoding", "gzip")
		if b.compress = x.gzip; !b.compress {
			h.Del("Content-Encoding")
		}
		if !httpguts.HeaderValuesContainsToken(h["Vary"], "Accept-Encoding") {
			h["Vary"] = append(slices.Clip(h["Vary"]), "Accept-Encoding")
		}
	}
	x.describeRewritten(h)
	resp.Length = -1
	if x.request.Method != http.MethodHead {
		resp.Body, x.rewrote = b, true
	}
}

// describeRewritten removes what is true only of the origin's bytes. The ETag
// becomes a weak one of its own, which changes with the list of served sites.
func (x *exchange) describeRewritten(h http.Header) {
	for _, name := range []string{"Content-Length", "Accept-Ranges", "Content-Md5", "Digest", "Content-Digest", "Repr-Digest"} {
		delete(h, name)
	}
	if tag, quoted := strings.CutSuffix(h.Get("Etag"), `"`); quoted {
		h.Set("Etag", "W/"+strings.TrimPrefix(tag, "W/")+x.etagSuffix())
	} else {
		h.Del("Etag")
	}
}

func (x *exchange) etagSuffix() string { return "-cobweb-" + x.revision + `"` }
