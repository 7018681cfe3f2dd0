package slicing

import (
	"hash/maphash"
	"io"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// A slice with another validator may mean a new version, or only another server
// behind the same name: Apache's entity tags can hold the file's inode. A download
// that has begun carries on only where the bytes are proved to be of one version.

// restTries is how often the rest of a file is asked for, in the hope of reaching a
// server that has its validator.
const restTries = 8

// failOver deals with the bytes at an offset, which can't be had. It returns nil if
// direct is now set.
func (s *Reader) failOver(err error, offset int64) error {
	kind := origin.Classify(err).Kind
	if kind == Changed {
		s.source.Invalidate(s.ctx)
	}
	if !s.begun || s.ctx.Err() != nil || s.direct != nil && offset == s.directAt {
		return err
	}
	s.drop()
	if s.direct, s.directAt = s.rest(offset), offset; s.direct == nil && kind == Changed && s.entire {
		s.direct = s.sameStart(offset)
	}
	if s.direct == nil {
		return err
	}
	if kind == NoRanges {
		s.source.Invalidate(s.ctx) // The file is to be had, but not in parts.
	}
	s.source.FailedOver(kind == Changed)
	return nil
}

// rest returns the head's own version from an offset on, or nil. It asks the origin as
// the client would: to resume, and failing that with the very request that it made.
func (s *Reader) rest(offset int64) body.Content {
	rest := Of(s.head, offset, s.limit)
	for asked, try := rest, 1; try <= restTries; try++ {
		m, in, err := s.source.Request(s.ctx, asked)
		if err != nil {
			return nil
		}
		if asked == nil && s.entire && m.Length < 0 {
			m.Length = s.head.Whole // One that is shorter breaks.
		}
		span, err := Span(rest, m)
		if err == nil {
			in = struct {
				io.Reader
				io.Closer
			}{io.LimitReader(in, span.End-span.Start), in}
			return &body.Stream{Source: body.Source{Body: in}, Offset: span.Start, Life: s.ctx}
		}
		if _ = in.Close(); m.Status/100 != 2 || origin.Classify(err).Kind != Changed {
			if asked == nil || httpcache.RetryAfter(m.Header) > 0 {
				return nil
			}
			asked = nil
		}
	}
	return nil
}

// sameStart returns the object under another entity tag, if it has the head's size and
// date and begins with the bytes that were sent; otherwise nil. That proves nothing
// to a client that wants a range, and has other parts of the file already.
func (s *Reader) sameStart(sent int64) body.Content {
	if s.head.Header["Last-Modified"] == nil {
		return nil
	}
	buf := new(body.Buffer)
	seed, spans := maphash.MakeSeed(), []httpcache.Range{{End: sent}}

	// The slices are read again, so that no hit pays for a hash. They are read first,
	// since making room for the whole may evict them.
	old := NewReader(s.ctx, s.source, s.head, s.size)
	old.limit, old.storedOnly = sent, true
	want, err := body.HashSpans(s.ctx, old, spans, seed, buf[:])
	if old.Close(); err != nil {
		return nil
	}
	m, whole, err := s.source.Whole(s.ctx)
	if err != nil {
		return nil
	}
	if m.Status == s.head.Status && m.Length == s.head.Whole && Alike(s.head, m) {
		if got, err := body.HashSpans(s.ctx, whole, spans, seed, buf[:]); err == nil && got == want {
			return whole
		}
	}
	whole.Close()
	return nil
}
