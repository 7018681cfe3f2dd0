package slicing

import (
	"hash/maphash"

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

// failOver deals with the slice at an offset, which can't be had. It returns nil if
// whole is now set.
func (s *Reader) failOver(err error, offset int64) error {
	switch origin.Classify(err).Kind {
	case Changed:
		s.source.Changed(s.ctx)
		if !s.begun {
			return err
		}
		if s.whole = s.rest(offset); s.whole == nil && s.entire {
			s.whole = s.sameStart(offset)
		}
		if s.whole != nil {
			s.source.Unstable()
			return nil
		}
	case noRanges:
		m, whole, failure := s.source.Whole(s.ctx)
		if failure != nil {
			return failure
		}
		if SameBytes(s.head, m) {
			s.whole = whole
			return nil
		}
		if whole.Close(); !httpcache.Failure(m.Status) {
			return s.failOver(changed(), offset)
		}
	}
	return err
}

// rest returns the head's own version from an offset on, or nil. It comes in one
// response, so one server sends all of it.
func (s *Reader) rest(offset int64) body.Content {
	rest := Of(s.head, offset, s.head.Whole)
	for range restTries {
		m, in, err := s.source.Range(s.ctx, rest)
		if err != nil {
			return nil
		}
		if Accept(rest, m) == nil {
			return &body.Stream{Source: body.Source{Body: in}, Offset: offset, Cancel: s.cancel}
		}
		_ = in.Close()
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
