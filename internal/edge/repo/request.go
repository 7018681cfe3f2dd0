package repo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// Request is a client's request to one repository.
type Request struct {
	*Repo
	HTTP *http.Request
	// Path is escaped, and begins at the repository's root. Root is that root's URL as the
	// client knows it.
	Path, Root string
	// Proxied says that the client takes the node for the upstream itself.
	Proxied bool
	// Known says that the client is one of the node's own, and not let in by --public.
	Known bool
	// Anonymous has every credential ignored.
	Anonymous bool
	// Credential is what the upstream is asked with: the client's, or else the node's.
	Credential string
	// FileKey is set once a stored file is known to answer every request for this path
	// that has no credential. It is that file's key.
	FileKey string
	// Send, if set, adds the credential to a request for the upstream and sends it, where
	// that takes more than a field.
	Send func(r *http.Request, credential string) (*http.Response, error)
}

// ErrPass has a request go to the upstream as a mirror's would, with its client's own fields.
var ErrPass = errors.New("the repository has no part in the request")

// Malformed is the kind of failure of an upstream whose answer can't be used.
const Malformed origin.Kind = "malformed"

// Malformedf returns such a failure.
func Malformedf(format string, args ...any) error {
	return &origin.Error{Kind: Malformed, Message: fmt.Sprintf(format, args...)}
}

// Use sets the Credential, given the client's.
func (r *Request) Use(credential string) {
	switch {
	case r.Anonymous:
		r.Credential = ""
	case credential == "" && r.Known:
		r.Credential = r.Own.Get()
	default:
		r.Credential = credential
	}
}

// Context is the client's request's.
func (r *Request) Context() context.Context { return r.HTTP.Context() }

// detach returns a copy for work that outlasts the client's request.
func (r *Request) detach(ctx context.Context) *Request {
	detached := *r
	detached.HTTP = r.HTTP.Clone(ctx)
	return &detached
}

// Reads reports a GET or a HEAD.
func (r *Request) Reads() bool {
	return r.HTTP.Method == http.MethodGet || r.HTTP.Method == http.MethodHead
}

// Accepts reports whether the client's Accept field names a type.
func (r *Request) Accepts(mediaType string) bool {
	return strings.Contains(strings.Join(r.HTTP.Header["Accept"], ","), mediaType)
}

// Reply makes a response of the node's own. It is for one client, whose name for the
// node or whose credential may have shaped it.
func (r *Request) Reply(status int, h http.Header, content []byte) *lookup.Response {
	if h == nil {
		h = http.Header{}
	}
	h.Set("Cache-Control", "private, no-cache")
	if h.Get("Content-Length") == "" {
		h.Set("Content-Length", strconv.Itoa(len(content)))
	}
	if httpcache.NotModified(r.HTTP.Header, status, h) && r.Reads() {
		status, h = http.StatusNotModified, httpcache.NotModifiedFields(h)
	}
	if r.HTTP.Method == http.MethodHead || status == http.StatusNotModified {
		content = nil
	}
	return &lookup.Response{Status: status, Header: h, Body: io.NopCloser(bytes.NewReader(content)), Length: int64(len(content))}
}

// Text is Reply for a message.
func (r *Request) Text(status int, message string) *lookup.Response {
	return r.Reply(status, http.Header{"Content-Type": {"text/plain; charset=utf-8"}, "X-Content-Type-Options": {"nosniff"}}, []byte(message+"\n"))
}

// Down reports an outcome that shows the upstream to be out of service.
func Down(resp *lookup.Response, err error) bool {
	if err == nil {
		return httpcache.Failure(resp.Status)
	}
	kind := origin.Classify(err).Kind
	return origin.IsFailure(err) && (kind == origin.DNS || kind == origin.Connect || kind == origin.Timeout || kind == origin.Broken || kind == origin.Upstream)
}
