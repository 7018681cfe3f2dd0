package repo

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// A file is stored under the repository that it came from, and flows to that one's clients
// as it arrives. Whoever first reads all of it checks its digest, and leaves a record
// under the digest that says where the copy is. Only then do other repositories use it.
//
// A record of private content is filed in its realm. An index can claim any digest, so
// elsewhere the claim would be enough to read it.
//
// A slice may have been evicted and fetched again since the record was made. So a copy from
// outside the realm is used only by one who reads all of it, and checks it again.

const (
	copyField = "Cobweb-Copy"
	everyone  = "public"
)

// openByDigest returns the file from a checked copy if there is one, and otherwise from its own.
func (t *transfer) openByDigest(h http.Header) (*lookup.Response, error) {
	realm, at := t.Realm, t.recorded(t.Realm)
	if at == nil && t.Digest.strong() {
		realm, at = everyone, t.recorded(everyone)
	}
	own := at != nil && at.String() == t.key.String()
	if at != nil && !own {
		if resp := t.openShared(realm, at, h); resp != nil {
			return resp, nil
		}
	}
	var refetched atomic.Bool
	resp, err := t.Engine.DoNamed(t.Context(), t.key, h, func(ctx context.Context, asked http.Header) (*http.Response, error) {
		if own && !refetched.Swap(true) { // Some of the copy was evicted, and what replaces it is unchecked.
			t.forget(ctx, t.Realm, everyone)
		}
		return t.fetchFile(ctx, asked)
	})
	if err == nil && (!own || refetched.Load()) {
		t.checkOwn(resp)
	}
	return resp, err
}

// openShared reads another repository's copy, or returns nil. It never adds to that copy.
func (t *transfer) openShared(realm string, at *url.URL, h http.Header) *lookup.Response {
	stored := h.Clone()
	stored.Set("Cache-Control", "only-if-cached")
	resp, err := t.Engine.DoNamed(t.Context(), at, stored, nil)
	if err != nil {
		return nil
	}
	if resp.Status != http.StatusOK && resp.Status != http.StatusPartialContent {
		return resp
	}
	if realm == everyone && !entire(resp) {
		_ = resp.Body.Close()
		return nil
	}
	span, _, ranged := httpcache.ParseContentRange(resp.Header.Get("Content-Range"))
	if !ranged {
		span.End = resp.Length
	}
	if ranged || resp.Status == http.StatusOK {
		resp.Body = &sharedBody{ReadCloser: resp.Body, t: t, realm: realm, rest: span}
	}
	if entire(resp) {
		t.verify(resp, at, func() {})
	}
	return resp
}

// sharedBody carries on from the file's own upstream where a shared copy has a gap.
type sharedBody struct {
	io.ReadCloser
	t     *transfer
	realm string // empty once the shared copy has been left
	rest  httpcache.Range
}

func (b *sharedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.rest.Start += int64(n)
	ctx := b.t.Context()
	if err == nil || errors.Is(err, io.EOF) || b.realm == "" || ctx.Err() != nil {
		return n, err
	}
	b.t.forget(ctx, b.realm)
	b.realm = ""
	resp, failure := b.t.Engine.DoNamed(ctx, b.t.key, http.Header{"Range": {b.rest.Request()}}, b.t.fetchFile)
	if failure != nil {
		return n, failure
	}
	if span, _, _ := httpcache.ParseContentRange(resp.Header.Get("Content-Range")); span != b.rest {
		_ = resp.Body.Close()
		return n, err
	}
	_ = b.Close()
	b.ReadCloser = resp.Body
	return n, nil
}

func entire(resp *lookup.Response) bool {
	span, size, ok := httpcache.ParseContentRange(resp.Header.Get("Content-Range"))
	return resp.Status == http.StatusOK || ok && resp.Status == http.StatusPartialContent && span == httpcache.Range{End: size}
}

// verify checks a response as it is read, and removes a wrong copy from every node.
func (t *transfer) verify(resp *lookup.Response, at *url.URL, passed func()) {
	size := resp.Length
	if size < 0 {
		size = t.size
	}
	resp.Body = check(resp.Body, t.Digest, resp.Length, size, func(ok bool) {
		if ok {
			passed()
			return
		}
		t.warn()
		ctx := context.WithoutCancel(t.Context())
		t.forget(ctx, t.Realm, everyone)
		t.Purger.Purge(ctx, t.Engine.Key(at), false)
	})
}

func (t *transfer) recordURL(realm string) *url.URL {
	algorithm, sum, _ := strings.Cut(string(t.Digest), ":")
	u, _ := name("digest://"+algorithm+"/"+sum, realm) // The digest was parsed.
	return u
}

// recorded returns where a realm's checked copy is, or nil.
func (t *transfer) recorded(realm string) *url.URL {
	resp, err := t.Engine.DoNamed(t.Context(), t.recordURL(realm), http.Header{"Cache-Control": {"only-if-cached"}}, nil)
	if err != nil {
		return nil
	}
	defer resp.Body.Close()
	if u, err := url.Parse(resp.Header.Get(copyField)); err == nil && object.IsNamed(u.Scheme) {
		return u
	}
	return nil
}

// record notes that the file's own copy was checked. If that fails, the next reader checks again.
func (t *transfer) record() {
	realms := []string{t.Realm}
	if t.Credential == "" && t.Digest.strong() {
		realms = append(realms, everyone)
	}
	for _, realm := range realms {
		resp, err := t.Engine.DoNamed(t.Context(), t.recordURL(realm), http.Header{"Cache-Control": {"no-cache"}}, func(context.Context, http.Header) (*http.Response, error) {
			h := http.Header{copyField: {t.key.String()}, "Cache-Control": {"max-age=" + seconds(Forever)}}
			return &http.Response{StatusCode: http.StatusOK, Header: h, Body: http.NoBody}, nil
		})
		if err == nil {
			_ = resp.Body.Close()
		}
	}
}

func (t *transfer) forget(ctx context.Context, realms ...string) {
	keys := make([]string, len(realms))
	for i, realm := range realms {
		keys[i] = t.Engine.Key(t.recordURL(realm))
	}
	t.Purger.Invalidate(ctx, keys...)
}
