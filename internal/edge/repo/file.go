package repo

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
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
	// Fixed says that the request's path leads to this file whatever else is stored, and
	// that the reply goes to the client as it is.
	Fixed bool
	// Guarded has the upstream asked for anonymous clients too. Without it they have a
	// copy of their own, which was fetched with no credential.
	Guarded bool
	// Grant, if set, is the upstream's word that this client may read it.
	Grant *Document
	// Realm, if set, is where a private copy may be shared: the upstream's word that a
	// digest is in one repository there shows that it would send those very bytes.
	Realm string
	// Size, if set, is what a document that this client was granted says of a file with a
	// digest. The download then begins while the file's own grant is asked for.
	Size int64
	// Limit, if set, bounds the size of a file that is too small to be worth sharing.
	Limit int64
}

// transfer is one client's reading of a File.
type transfer struct {
	*Request
	File
	key  *url.URL
	size int64 // as granted, or -1
}

// ServeFile answers a GET or HEAD for a file, with the client's range and conditions.
func (r *Request) ServeFile(f File) (*lookup.Response, error) {
	return r.OpenFile(f, r.HTTP.Method, pick(r.HTTP.Header, "Range", "If-Range", "If-None-Match", "If-Modified-Since"))
}

// OpenFile is ServeFile for a request of the caller's making.
func (r *Request) OpenFile(f File, method string, h http.Header) (_ *lookup.Response, err error) {
	f.Guarded = f.Guarded || f.Grant != nil || r.Credential != ""
	t := &transfer{Request: r, File: f, size: -1}
	open := func() (*lookup.Response, error) { return t.open(h) }
	if f.Grant == nil && (f.Guarded || method == http.MethodHead) {
		var early *headStart
		if f.Size > 0 && f.Digest != "" && method == http.MethodGet {
			early = startEarly(&transfer{Request: r, File: f, size: f.Size}, h)
			defer early.abandon()
		}
		if t.Grant, err = r.Ask(Query{URL: f.URL, Accept: f.Accept, Lifetime: r.GrantLifetime}); err != nil {
			return nil, err
		}
		if t.Grant.Status != http.StatusOK {
			return t.Grant.Reply(nil), nil
		}
		if isPage(t.Grant.Header) && t.Grant.URL.String() != f.URL {
			return r.Text(http.StatusForbidden, loginPage), nil
		}
		if early != nil && t.Grant.Size == f.Size {
			open = early.take
		}
	}
	if t.Grant != nil {
		t.size = t.Grant.Size
	}
	if method == http.MethodHead {
		return t.head(), nil
	}
	resp, err := open()
	if err == nil && resp.Status < 400 && f.Fixed && !f.Guarded && f.Digest == "" {
		r.FileKey = r.Engine.Key(t.key)
	}
	if err != nil || !f.Guarded {
		return resp, err
	}
	resp.Header.Set("Cache-Control", "private, no-cache")
	delete(resp.Header, "Age")
	return resp, nil
}

// version tells apart the contents that the URL has had. It is empty where the upstream's
// own validators do.
func (t *transfer) version() string {
	switch {
	case t.Digest != "":
		return string(t.Digest)
	case t.Guarded:
		return fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, t.Grant.Header["Etag"], t.Grant.Header["Last-Modified"], t.size)))
	case t.Immutable:
		return "immutable"
	}
	return ""
}

// open returns the copy that the grant opens.
func (t *transfer) open(h http.Header) (_ *lookup.Response, err error) {
	// A 200 might be for something else, such as a polite refusal. So a grant opens only a
	// copy of the size that it states, and without one a copy that is the client's own.
	var audience string
	switch {
	case t.Guarded && t.size >= 0:
		audience = strconv.FormatInt(t.size, 10)
	case t.Guarded:
		if audience, err = t.Keys.Fingerprint(t.Context(), "sizeless "+t.Credential); err != nil {
			return nil, err
		}
	}
	under := cmp.Or(t.Under, t.URL)
	if t.key, err = name(under, "file", under, t.version(), audience); err != nil {
		return nil, err
	}
	if t.Digest == "" || t.Limit > 0 {
		return t.Engine.DoNamed(t.Context(), t.key, h, t.fetchFile)
	}
	if t.Realm == "" || !t.Digest.strong() {
		t.Realm = t.key.String()
	}
	t.Realm += " " + audience
	return t.openByDigest(h)
}

func (t *transfer) head() *lookup.Response {
	h := pick(t.Grant.Header, "Content-Type", "Etag", "Last-Modified", "Cache-Status")
	if version := t.version(); version != "" {
		h.Set("Etag", `"`+version+`"`)
	}
	h.Set("Accept-Ranges", "bytes")
	h.Set("Content-Length", strconv.FormatInt(t.size, 10))
	resp := t.Reply(http.StatusOK, h, nil)
	if resp.Outcome = t.Grant.stored.Outcome; t.size < 0 {
		delete(resp.Header, "Content-Length")
	}
	return resp
}

// headStart is a file that is being opened while its grant is asked for, which saves a
// round trip to the upstream. Nothing is read from it before the grant has come.
type headStart struct {
	done  chan struct{}
	resp  *lookup.Response
	err   error
	taken bool
}

func startEarly(t *transfer, h http.Header) *headStart {
	s := &headStart{done: make(chan struct{})}
	go func() {
		defer close(s.done)
		s.resp, s.err = t.open(h)
	}()
	return s
}

func (s *headStart) take() (*lookup.Response, error) {
	<-s.done
	s.taken = true
	return s.resp, s.err
}

func (s *headStart) abandon() {
	if s.taken {
		return
	}
	go func() { // It ends with the client's request.
		if resp, err := s.take(); err == nil {
			_ = resp.Body.Close()
		}
	}()
}
