package repo

import (
	"context"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
)

// fetchDocument is a document's source.
func (r *Request) fetchDocument(ctx context.Context, q Query, conditions http.Header) (resp *http.Response, err error) {
	c := call{method: q.Method, url: q.URL, header: http.Header{}, body: q.Body, stay: q.Stay}
	if c.method == "" {
		c.method, c.header = http.MethodGet, pick(conditions, "If-None-Match", "If-Modified-Since")
		c.header.Set("Accept-Encoding", "gzip")
	}
	for field, value := range map[string]string{"Accept": q.Accept, "Content-Type": q.ContentType} {
		if value != "" {
			c.header.Set(field, value)
		}
	}
	if c.method == http.MethodHead {
		resp, err = r.head(ctx, c)
	} else {
		resp, err = r.fetch(ctx, c)
	}
	if err != nil {
		return nil, err
	}
	status, h := resp.StatusCode, pick(resp.Header, documentFields...)
	if status >= 400 {
		delete(h, "Etag")
		delete(h, "Last-Modified")
	}
	notice := q.Lifetime == Forever && status < 400 && status != http.StatusNotModified && (status != http.StatusOK || isPage(h))
	if status >= 500 || httpcache.Failure(status) || status == http.StatusRequestTimeout || notice {
		h.Set("Cache-Control", "no-store")
		resp.Header = h
		return resp, nil
	}
	h.Set("Cache-Control", r.documentLifetime(q, status))
	if resp.Header = h; status == http.StatusNotModified {
		return resp, nil
	}
	final := *resp.Request.URL
	final.RawQuery, final.User = "", nil
	h.Set(statusField, strconv.Itoa(status))
	h.Set(urlField, final.String())
	if resp.StatusCode = http.StatusOK; c.method == http.MethodHead {
		h.Set(sizeField, strconv.FormatInt(resp.ContentLength, 10))
		resp.ContentLength = 0
	} else if resp.ContentLength > q.Limit {
		_ = resp.Body.Close()
		return nil, tooLarge(q.Limit)
	}
	resp.Body = &limited{resp.Body, q.Limit, q.Limit}
	return resp, nil
}

// documentLifetime returns a document's Cache-Control. While the upstream is down a
// stale one is served to an anonymous client, and under --offline to any.
func (r *Request) documentLifetime(q Query, status int) string {
	if status >= 400 {
		q.Lifetime = 0
	}
	if r.Credential != "" {
		return "max-age=" + seconds(min(q.Lifetime, r.GrantLifetime)) + ", stale-if-error=0"
	}
	return "max-age=" + seconds(q.Lifetime) + ", stale-if-error=" + seconds(7*24*time.Hour)
}

// head asks whether a URL may be read. Where HEAD is refused, as by a link that is signed
// for GET, or tells no size, it asks for the first byte. The response has no body.
func (r *Request) head(ctx context.Context, c call) (*http.Response, error) {
	resp, err := r.fetch(ctx, c)
	if err != nil {
		return nil, err
	}
	s := resp.StatusCode
	final := s == http.StatusUnauthorized || s == http.StatusTooManyRequests || s == http.StatusNotFound && r.Hosts(resp.Request.URL)
	if s >= 400 && !final || s == http.StatusOK && resp.ContentLength < 0 {
		Discard(resp)
		c.method = http.MethodGet
		c.header.Set("Range", "bytes=0-0")
		if resp, err = r.fetch(ctx, c); err != nil {
			return nil, err
		}
	}
	Discard(resp)
	if _, size, ok := httpcache.ParseContentRange(resp.Header.Get("Content-Range")); ok && resp.StatusCode == http.StatusPartialContent {
		resp.StatusCode, resp.ContentLength = http.StatusOK, size
	} else if resp.StatusCode == http.StatusRequestedRangeNotSatisfiable {
		resp.StatusCode, resp.ContentLength = http.StatusOK, 0
	}
	if resp.Body = http.NoBody; resp.StatusCode >= 400 {
		resp.ContentLength = 0
	}
	return resp, nil
}

func seconds(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }

// isPage reports HTML, which is what a refusal looks like behind a redirect to a login.
func isPage(h http.Header) bool { return strings.HasPrefix(h.Get("Content-Type"), "text/html") }

// limited is a body that fails past a limit.
type limited struct {
	io.ReadCloser
	limit, left int64
}

func (l *limited) Read(p []byte) (int, error) {
	n, err := l.ReadCloser.Read(p)
	if l.left -= int64(n); l.left < 0 {
		return 0, tooLarge(l.limit)
	}
	return n, err
}

func tooLarge(limit int64) error {
	return Malformedf("the upstream's answer is larger than the %d MiB that are allowed for it", limit>>20)
}
