package lookup

import (
	"context"
	"errors"
	"hash/maphash"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// maxResumes is how often in a row a body is sought elsewhere with no progress.
// The last time the node goes to the origin by itself.
const maxResumes = 3

var errOtherVersion = errors.New("the download was interrupted, and the object has changed since; start it again")

// resumer is content that carries on from another holder, or from the origin,
// when its source fails through no fault of the origin's.
type resumer struct {
	body.Content
	e        *Engine
	q        query
	verbatim http.Header
	meta     *object.Meta
	peer     string
	// partial marks a body that is, or may be, only a part of the object.
	widened, partial bool

	// Without a strong entity tag, the only proof that a second download is the
	// same object is that it has the bytes already sent: a generated page may differ
	// under one Last-Modified. sent hashes those spans, and is nil if there is a tag.
	sent  *maphash.Hash
	spans []httpcache.Range
	tries int
}

// resumable returns an answer's body, guarded against the failure of its source.
func (e *Engine) resumable(q *query, a *answer, verbatim http.Header) body.Content {
	if _, ok := a.body.(*body.Stored); ok && a.meta.Length <= finishLimit || a.peer == "" && a.reason != "" && q.Slice == nil {
		return a.body // It was checked whole when opened, or only the origin can fail it.
	}
	r := &resumer{Content: a.body, e: e, q: *q, verbatim: verbatim, meta: a.meta, peer: a.peer, widened: q.Ranged && !a.asSent}
	r.partial = a.reason == httpcache.Partial || a.meta.Status == http.StatusPartialContent && q.Slice == nil
	if q.Slice == nil && !strings.HasPrefix(httpcache.StrongValidator(a.meta.Header), `"`) {
		r.sent = new(maphash.Hash)
	}
	return r
}

func (r *resumer) ReadAt(ctx context.Context, p []byte, offset int64) (int, error) {
	for {
		n, err := r.Content.ReadAt(ctx, p, offset)
		if n > 0 {
			r.tries = 0
			r.record(p[:n], offset)
		}
		if err == nil || errors.Is(err, io.EOF) {
			return n, err
		}
		for err != nil {
			// A range was asked for more widely than the client did, and so could break where its own wouldn't.
			final := origin.IsFailure(err) && (!r.widened || origin.Classify(err).Kind != origin.Broken)
			if r.tries++; r.tries > maxResumes || final || errors.Is(err, errOtherVersion) || ctx.Err() != nil {
				return 0, err
			}
			err = r.resume(ctx, p)
		}
	}
}

func (r *resumer) record(sent []byte, offset int64) {
	if r.sent == nil {
		return
	}
	_, _ = r.sent.Write(sent)
	if len(r.spans) == 0 || r.spans[len(r.spans)-1].End != offset {
		r.spans = append(r.spans, httpcache.Range{Start: offset})
	}
	r.spans[len(r.spans)-1].End = offset + int64(len(sent))
}

// resume replaces the content with another of the same bytes.
func (r *resumer) resume(ctx context.Context, scratch []byte) error {
	r.e.counters.resumed.Add(1)
	q := &r.q
	q.Ranged, q.Unsliced, q.interim, q.fallback = false, q.Slice == nil, nil, true
	// A peer gives up on a reader that has taken nothing for long, as when a slice
	// has waited behind others for a slow client. That is no fault of the peer's.
	if gaveUp := r.tries == 1 && object.Now().Sub(q.arrived) > wire.Patience; r.peer != "" && !gaveUp {
		q.Avoid = append(slices.Clip(q.Avoid), r.peer)
	}
	whole := withoutConditions(r.verbatim)
	if span, _, ok := httpcache.ParseContentRange(r.meta.Header.Get("Content-Range")); ok && r.partial {
		whole.Set("Range", span.Request())
	} else if r.partial {
		whole = r.verbatim
	}
	if r.tries == maxResumes || r.partial {
		q = q.alone(whole)
	}
	a, err := r.e.obtain(ctx, q, whole)
	if err != nil {
		return err
	}
	r.peer = a.peer
	if err := r.match(ctx, a, scratch); err != nil {
		a.body.Close()
		return err
	}
	r.Close()
	r.Content = a.body
	return nil
}

// match checks that an answer continues what has been sent.
func (r *resumer) match(ctx context.Context, a *answer, scratch []byte) error {
	was, is := r.meta, a.meta
	if r.q.Slice != nil || was.Version == is.Version || r.sent == nil && slicing.SameBytes(was, is) {
		return nil
	}
	if r.sent == nil || was.Status != is.Status || was.Length >= 0 && is.Length >= 0 && was.Length != is.Length ||
		!slices.Equal(was.Header["Etag"], is.Header["Etag"]) || !slicing.Alike(was, is) {
		return errOtherVersion
	}
	again, err := body.HashSpans(ctx, a.body, r.spans, r.sent.Seed(), scratch)
	if errors.Is(err, io.EOF) || err == nil && again != r.sent.Sum64() {
		return errOtherVersion
	}
	return err
}

// withoutConditions returns a client's header as a request for the whole object.
func withoutConditions(h http.Header) http.Header {
	whole := make(http.Header, len(h))
	maps.Copy(whole, h)
	maps.DeleteFunc(whole, func(name string, _ []string) bool { return httpcache.Conditional(name) })
	return whole
}

// Send passes on only a spool's bytes, and only if they needn't be hashed: a
// stored file that fails under sendfile would be taken for a failing client.
func (r *resumer) Send(ctx context.Context, w io.Writer, start, end int64) (int64, error) {
	from, ok := r.Content.(*body.FillReader)
	if !ok || r.sent != nil {
		return 0, errors.ErrUnsupported
	}
	n, err := from.Send(ctx, w, start, end)
	if n > 0 {
		r.tries = 0
	}
	return n, err
}
