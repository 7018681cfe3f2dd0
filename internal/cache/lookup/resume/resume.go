// Package resume carries a body on from another source, if that has the same bytes.
package resume

import (
	"context"
	"errors"
	"hash/maphash"
	"io"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// MaxTries is how often in a row a body is sought elsewhere with no progress.
// The last time the node goes to the origin by itself.
const MaxTries = 3

var errOtherVersion = errors.New("the download was interrupted, and the object has changed since; start it again")

// Reader is content that carries on from another holder, or from the origin, when its
// source fails through no fault of the origin's.
type Reader struct {
	body.Content
	meta *object.Meta
	// again gets the object anew. try counts from 1, and the last should go to the origin.
	again func(ctx context.Context, try int) (*object.Meta, body.Content, error)
	// Widened says that the origin was asked for more than the client wanted, and so could
	// break off where the client's own request wouldn't have.
	Widened bool

	// Without a strong entity tag, the only proof that a second download is the
	// same object is that it has the bytes already sent: a generated page may differ
	// under one Last-Modified. sent hashes those spans, and is nil if there is a tag.
	sent  *maphash.Hash
	spans []httpcache.Range
	tries int
}

// New guards the body of m.
func New(m *object.Meta, c body.Content, again func(ctx context.Context, try int) (*object.Meta, body.Content, error)) *Reader {
	r := &Reader{Content: c, meta: m, again: again}
	if !object.IsSlice(m.Key) && !strings.HasPrefix(httpcache.StrongValidator(m.Header), `"`) {
		r.sent = new(maphash.Hash)
	}
	return r
}

func (r *Reader) ReadAt(ctx context.Context, p []byte, offset int64) (int, error) {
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
			final := origin.IsFailure(err) && (!r.Widened || origin.Classify(err).Kind != origin.Broken)
			if r.tries++; r.tries > MaxTries || final || errors.Is(err, errOtherVersion) || ctx.Err() != nil {
				return 0, err
			}
			err = r.resume(ctx, p)
		}
	}
}

func (r *Reader) record(sent []byte, offset int64) {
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
func (r *Reader) resume(ctx context.Context, scratch []byte) error {
	m, content, err := r.again(ctx, r.tries)
	if err != nil {
		return err
	}
	if err := r.match(ctx, m, content, scratch); err != nil {
		content.Close()
		return err
	}
	r.Close()
	r.Content = content
	return nil
}

// match checks that another body continues what has been sent.
func (r *Reader) match(ctx context.Context, is *object.Meta, content body.Content, scratch []byte) error {
	was := r.meta
	if object.IsSlice(was.Key) || was.Version == is.Version || r.sent == nil && slicing.SameBytes(was, is) {
		return nil
	}
	if r.sent == nil || was.Status != is.Status || was.Length >= 0 && is.Length >= 0 && was.Length != is.Length ||
		!slices.Equal(was.Header["Etag"], is.Header["Etag"]) || !slicing.Alike(was, is) {
		return errOtherVersion
	}
	again, err := body.HashSpans(ctx, content, r.spans, r.sent.Seed(), scratch)
	if errors.Is(err, io.EOF) || err == nil && again != r.sent.Sum64() {
		return errOtherVersion
	}
	return err
}

// Send passes on only a spool's bytes, and only if they needn't be hashed: a
// stored file that fails under sendfile would be taken for a failing client.
func (r *Reader) Send(ctx context.Context, w io.Writer, start, end int64) (int64, error) {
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
