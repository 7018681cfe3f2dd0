package repo

import (
	"context"
	"io"
	"maps"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

const loginPage = "the upstream redirects to a web page, such as a login, in place of the file"

// fetchFile is the file's source. It speaks for the upstream in a way that doesn't vary
// with the link or the server, so that slices from one link fit those from the next.
func (t *transfer) fetchFile(ctx context.Context, asked http.Header) (*http.Response, error) {
	version := t.version()
	c, tag := call{method: http.MethodGet, url: t.URL, header: http.Header{}}, `"`+version+`"`
	if version == "" {
		c.header = pick(asked, "Range", "If-Range", "If-None-Match", "If-Modified-Since")
	} else if condition := asked.Get("If-Range"); condition == "" || condition == tag {
		c.header = pick(asked, "Range")
	}
	if c.header.Set("Accept-Encoding", "identity"); t.Accept != "" {
		c.header.Set("Accept", t.Accept)
	}
	resp, err := t.fetch(ctx, c)
	if err != nil {
		return nil, err
	}
	from, status := resp.Header, resp.StatusCode
	resp.Header = pick(from, "Content-Type", "Content-Range", "Retry-After", "Www-Authenticate", "X-Error-Code", "X-Error-Message")
	if status != http.StatusOK && status != http.StatusPartialContent && status != http.StatusNotModified {
		resp.Header.Set("Cache-Control", "no-store")
		return resp, nil
	}
	if err := t.checkResponse(resp); err != nil {
		_ = resp.Body.Close()
		return nil, err
	}
	resp.Header.Set("Accept-Ranges", "bytes")
	switch {
	case version == "":
		resp.Header.Set("Cache-Control", "max-age=0, stale-if-error="+seconds(Forever))
		maps.Copy(resp.Header, pick(from, "Etag", "Last-Modified", "Cache-Control", "Date", "Age"))
	case t.Digest != "" || t.isVersion(resp, from):
		resp.Header.Set("Etag", tag)
		resp.Header.Set("Cache-Control", "max-age="+seconds(Forever)+", immutable")
	case status == http.StatusPartialContent && asked["If-Range"] != nil:
		_ = resp.Body.Close()
		return nil, Malformedf("the file changed at the upstream during the download; start it again")
	default:
		resp.Header.Set("Cache-Control", "no-store")
	}
	return resp, nil
}

// isVersion reports whether a response for a file with no digest can be kept for good. It
// may be a notice in the file's place, or the file may have changed since its grant.
func (t *transfer) isVersion(resp *http.Response, from http.Header) bool {
	if size, _ := extent(resp); isPage(from) || t.size > 0 && size >= 0 && size != t.size {
		return false
	}
	// A bucket that a GET is sent on to has validators of its own.
	return t.Grant == nil || resp.Request.URL.Host != t.Grant.URL.Host || !httpcache.Differs(t.Grant.Header, from)
}

// extent returns the size of the file that a response has some of, or -1, and whether it has all.
func extent(resp *http.Response) (size int64, whole bool) {
	if resp.StatusCode == http.StatusOK {
		return resp.ContentLength, true
	}
	if span, total, ok := httpcache.ParseContentRange(resp.Header.Get("Content-Range")); ok {
		return total, span == httpcache.Range{End: total}
	}
	return -1, false
}

// checkResponse applies what is known of the file to a response that has some of it.
func (t *transfer) checkResponse(resp *http.Response) (err error) {
	size, whole := extent(resp)
	switch {
	case t.Limit > 0 && size > t.Limit:
		return tooLarge(t.Limit)
	case t.Digest == "" && isPage(resp.Header) && resp.Request.URL.String() != t.URL:
		return Malformedf(loginPage)
	case t.Limit > 0:
		resp.Body = &limited{resp.Body, t.Limit, t.Limit}
	}
	// What is stored in one piece is checked on its way in. Slices are checked by their reader.
	if t.Digest == "" || !whole || size > object.WholeSlices*object.SliceSize {
		return nil
	}
	if size < 0 {
		size = t.size
	}
	resp.Body = check(resp.Body, t.Digest, resp.ContentLength, size, func(ok bool) {
		if !ok {
			t.warn()
		}
	})
	if resp.ContentLength == 0 { // It has no last bytes to withhold.
		_, err = io.Copy(io.Discard, resp.Body)
	}
	return err
}

func (t *transfer) warn() {
	t.Log.Warn("content from an upstream did not match its digest, and was not kept", "repo", t.Name, "digest", t.Digest)
}
