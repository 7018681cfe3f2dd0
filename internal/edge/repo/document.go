package repo

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
)

// Query names a document.
type Query struct {
	// Method is GET if empty. A HEAD asks whether something may be read. A POST must only read.
	Method, URL, Accept string
	Body                []byte
	ContentType         string
	// Stay takes a redirect that leaves the upstream, or describes the file, for the answer.
	Stay bool
	// Lifetime is how long a 200 is used without asking again. With a credential it is
	// never longer than a grant's.
	Lifetime time.Duration
	// Lately takes a copy that is as old as a grant, and Stored one of any age if it was
	// fetched without a credential.
	Lately, Stored bool
	// Limit bounds the body, before and after it is decompressed.
	Limit int64
}

// Forever is the Lifetime of what can't change.
const Forever = 10 * 365 * 24 * time.Hour

// A document is stored as a 200 whatever the upstream said, so that a refusal replaces
// the grant before it on every node. These fields hold the rest.
const (
	statusField = "Cobweb-Status"
	sizeField   = "Cobweb-Size"
	urlField    = "Cobweb-Url"
)

// documentFields are those of the upstream's fields that some protocol needs.
var documentFields = []string{
	"Content-Type", "Content-Encoding", "Content-Disposition", "Etag", "Last-Modified", "Link", "Retry-After", "Www-Authenticate",
	"Docker-Content-Digest", "Oci-Filters-Applied", "X-Pypi-Last-Serial",
	"X-Repo-Commit", "X-Linked-Etag", "X-Linked-Size", "X-Error-Code", "X-Error-Message",
}

// name returns the URL of the named object that the parts tell from others under a URL.
func name(under string, parts ...string) (*url.URL, error) {
	u, err := url.Parse(under)
	if err != nil || u.Host == "" {
		return nil, Malformedf("the upstream links to something that is no URL")
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return object.Named(u, hex.EncodeToString(sum[:16])), nil
}

// Document returns the upstream's answer to a query under the request's credential, from
// the cluster if that has it. The caller closes it.
func (r *Request) Document(q Query) (*Document, error) {
	who, err := r.Keys.Fingerprint(r.Context(), r.Credential)
	if err != nil {
		return nil, err
	}
	u, err := name(q.URL, "document", who, q.Method, q.URL, q.Accept, q.ContentType, string(q.Body), strconv.FormatBool(q.Stay))
	if err != nil {
		return nil, err
	}
	h := http.Header{}
	if q.Stored && r.Credential == "" {
		h.Set("Cache-Control", "max-stale="+seconds(Forever))
	} else if q.Stored || q.Lately {
		h.Set("Cache-Control", "max-stale="+seconds(r.GrantLifetime))
	}
	resp, err := r.Engine.DoNamed(r.Context(), u, h, func(ctx context.Context, h http.Header) (*http.Response, error) {
		return r.fetchDocument(ctx, q, h)
	})
	if err != nil {
		return nil, err
	}
	d := newDocument(r, resp, q.Limit)
	if r.Offline && r.Credential != "" && (r.Kind == spec.OCI || r.Kind == spec.HuggingFace) && d.Status < 400 {
		r.probeAnonymously(q)
	}
	return d, nil
}

// probeAnonymously learns whether what a credential could read is public, so that it can
// be served to anyone once the upstream is down. With packages that would double each download.
func (r *Request) probeAnonymously(q Query) {
	key := q.Method + q.URL + string(q.Body)
	if last, ok := r.probed.Get(key); ok && time.Since(last) < 10*time.Minute {
		return
	}
	r.probed.Add(key, time.Now())
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	anonymous := r.detach(ctx)
	anonymous.Credential = ""
	go func() { // It ends with the Engine, if not before.
		defer cancel()
		if d, err := anonymous.Document(q); err == nil {
			_, _ = io.Copy(io.Discard, d.stored.Body)
			d.Close()
		}
	}()
}
