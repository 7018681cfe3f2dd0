package repo

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// File is content that is the same for all who may read it.
type File struct {
	URL, Accept string
	// Under is the URL that it is stored under, if not its own. Whoever may read one file
	// under it must be allowed every other there that has the same digest.
	Under  string
	Digest Digest
	// Immutable says that a file without a digest can't change either.
	Immutable bool
	// Guarded has the upstream asked for anonymous clients too. Without it they have a
	// copy of their own, which was fetched with no credential.
	Guarded bool
	// Grant, if set, is the upstream's word that this client may read it.
	Grant *Document
	// Realm, if set, is where a private copy may be shared: the upstream's word that a
	// digest is in one repository there shows that it would send those very bytes.
	Realm string
	// Limit, if set, bounds the size of a file that is too small to be worth sharing.
	Limit int64
}

// transfer is one client's reading of a File.
type transfer struct {
	*Request
	File
	key *url.URL
	// version tells apart the contents that the URL has had. It is empty where the
	// upstream's own validators do.
	version string
	size    int64
	// audience tells apart the copies that different grants open. It is empty without a grant.
	audience string
}

// ServeFile answers a GET or HEAD for a file, with the client's range and conditions.
func (r *Request) ServeFile(f File) (*lookup.Response, error) {
	return r.OpenFile(f, r.HTTP.Method, pick(r.HTTP.Header, "Range", "If-Range", "If-None-Match", "If-Modified-Since"))
}

// OpenFile is ServeFile for a request of the caller's making.
func (r *Request) OpenFile(f File, method string, h http.Header) (_ *lookup.Response, err error) {
	guarded := f.Guarded || f.Grant != nil || r.Credential != ""
	if f.Grant == nil && (guarded || method == http.MethodHead) {
		if f.Grant, err = r.Ask(Query{URL: f.URL, Accept: f.Accept, Lifetime: r.GrantLifetime}); err != nil {
			return nil, err
		}
		if f.Grant.Status == http.StatusOK && isPage(f.Grant.Header) && f.Grant.URL.String() != f.URL {
			return r.Text(http.StatusForbidden, "the upstream redirects to a web page, such as a login, in place of the file"), nil
		}
		if f.Grant.Status != http.StatusOK {
			return f.Grant.Reply(nil), nil
		}
	}
	t := &transfer{Request: r, File: f, size: -1}
	if t.Under == "" {
		t.Under = f.URL
	}
	if f.Grant != nil {
		t.size = f.Grant.Size
	}
	switch {
	case f.Digest != "":
		t.version = string(f.Digest)
	case guarded:
		t.version = fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, f.Grant.Header["Etag"], f.Grant.Header["Last-Modified"], t.size)))
	case f.Immutable:
		t.version = "immutable"
	}
	if method == http.MethodHead {
		return t.head(), nil
	}
	// A 200 might be for something else, such as a polite refusal. So a grant opens only a
	// copy of the size that it states, and without one a copy that is the client's own.
	switch {
	case guarded && t.size >= 0:
		t.audience = strconv.FormatInt(t.size, 10)
	case guarded:
		if t.audience, err = r.Keys.Fingerprint(r.Context(), "sizeless "+r.Credential); err != nil {
			return nil, err
		}
	}
	if t.key, err = name(t.Under, "file", t.Under, t.version, t.audience); err != nil {
		return nil, err
	}
	resp, err := t.open(h)
	if err != nil || !guarded {
		return resp, err
	}
	resp.Header.Set("Cache-Control", "private, no-cache")
	delete(resp.Header, "Age")
	return resp, nil
}

func (t *transfer) head() *lookup.Response {
	h := pick(t.Grant.Header, "Content-Type", "Etag", "Last-Modified", "Cache-Status")
	if t.version != "" {
		h.Set("Etag", `"`+t.version+`"`)
	}
	h.Set("Accept-Ranges", "bytes")
	h.Set("Content-Length", strconv.FormatInt(t.size, 10))
	resp := t.Reply(http.StatusOK, h, nil)
	if resp.Outcome = t.Grant.stored.Outcome; t.size < 0 {
		delete(resp.Header, "Content-Length")
	}
	return resp
}

// fetchFile is the file's source. It speaks for the upstream in a way that doesn't vary
// with the link or the server, so that slices from one link fit those from the next.
func (t *transfer) fetchFile(ctx context.Context, asked http.Header) (*http.Response, error) {
	c := call{method: http.MethodGet, url: t.URL, header: pick(asked, "Range")}
	if t.version == "" {
		c.header = pick(asked, "Range", "If-Range", "If-None-Match", "If-Modified-Since")
	}
	if t.Accept != "" {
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
	if t.version == "" {
		for field, lines := range pick(from, "Etag", "Last-Modified", "Cache-Control", "Date", "Age") {
			resp.Header[field] = lines
		}
		if from["Cache-Control"] == nil {
			resp.Header.Set("Cache-Control", "max-age=0, stale-if-error="+seconds(Forever))
		}
		return resp, nil
	}
	resp.Header.Set("Etag", `"`+t.version+`"`)
	resp.Header.Set("Cache-Control", "max-age="+seconds(Forever)+", immutable")
	return resp, nil
}

// checkResponse applies what is known of the file to a response that has some of it.
func (t *transfer) checkResponse(resp *http.Response) error {
	size, whole := resp.ContentLength, resp.StatusCode == http.StatusOK
	if span, total, ok := httpcache.ParseContentRange(resp.Header.Get("Content-Range")); ok && resp.StatusCode == http.StatusPartialContent {
		size, whole = total, span == httpcache.Range{End: total}
	}
	switch {
	case t.Limit > 0 && size > t.Limit:
		return tooLarge(t.Limit)
	case t.Digest == "" && isPage(resp.Header) && resp.Request.URL.String() != t.URL:
		return Malformedf("the upstream redirects to a web page, such as a login, in place of the file")
	case t.Limit > 0:
		resp.Body = &limited{resp.Body, t.Limit, t.Limit}
	}
	// What is stored in one piece is checked on its way in. Slices are checked by their reader.
	if t.Digest != "" && whole && size <= object.WholeSlices*object.SliceSize {
		if size < 0 {
			size = t.size
		}
		resp.Body = check(resp.Body, t.Digest, resp.ContentLength, size, func(ok bool) {
			if !ok {
				t.warn()
			}
		})
	}
	return nil
}

func (t *transfer) warn() {
	t.Log.Warn("content from an upstream did not match its digest, and was not kept", "repo", t.Name, "digest", t.Digest)
}
