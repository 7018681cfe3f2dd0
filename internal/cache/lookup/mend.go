package lookup

import (
	"hash/maphash"
	"net/http"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// A slice with another validator may mean a new version, or only another server
// behind the same name: Apache's entity tags can hold the file's inode. A download
// that has begun carries on only where the bytes are proved to be of one version.

const (
	// restTries is how often the rest of a file is asked for, in the hope of
	// reaching a server that has its validator.
	restTries = 8
	// unsteadyLife is how long a URL isn't sliced after its validator has wavered.
	unsteadyLife = 10 * time.Minute
	maxUnsteady  = 1024
)

// unsteady remembers the URLs whose validator changed during a download.
type unsteady struct {
	until *lru.Cache[ring.Point, time.Time]
}

func newUnsteady() unsteady {
	until, _ := lru.New[ring.Point, time.Time](maxUnsteady) // Only a size below one fails.
	return unsteady{until}
}

func (u unsteady) note(p ring.Point) { u.until.Add(p, time.Now().Add(unsteadyLife)) }

func (u unsteady) has(p ring.Point) bool {
	until, _ := u.until.Peek(p)
	return time.Now().Before(until)
}

// mend deals with the slice at an offset, which can't be had. It returns nil if
// whole is now set.
func (s *sliced) mend(err error, offset int64) error {
	switch origin.Classify(err).Kind {
	case kindChanged:
		s.e.cfg.Purger.Invalidate(s.ctx, s.q.key)
		if !s.begun {
			return err
		}
		if s.whole = s.rest(offset); s.whole == nil && s.entire {
			s.whole = s.twin(offset)
		}
		if s.whole != nil {
			s.e.unsteady.note(s.q.point) // Both validators are current, so this was no update.
			s.e.counters.resumed.Add(1)
			return nil
		}
	case kindNoRanges:
		m, body, failure := s.unsliced()
		if failure != nil {
			return failure
		}
		if sameBytes(s.head, m) {
			s.whole = body
			return nil
		}
		if body.close(); !httpcache.Failure(m.Status) {
			return s.mend(changed(), offset)
		}
	}
	return err
}

// unsliced gets the object in one piece, in whichever version is current.
func (s *sliced) unsliced() (*object.Meta, content, error) {
	q := *s.q
	q.Header, q.Unsliced, q.Ranged, q.interim = s.header, true, false, nil
	a, err := s.e.obtain(s.ctx, &q, q.Header)
	if err != nil {
		return nil, nil, err
	}
	return a.meta, s.e.resumable(&q, a, q.Header), nil
}

// rest returns the head's own version from an offset on, or nil. It comes in one
// response, so one server sends all of it.
func (s *sliced) rest(offset int64) content {
	rest, header := s.part(offset, s.head.Whole), s.header.Clone()
	rest.request(header)
	for range restTries {
		resp, source, err := s.e.roundTrip(s.ctx, &http.Request{Method: http.MethodGet, URL: s.q.url, Header: header}, nil)
		if err != nil {
			return nil
		}
		up := arrived(resp, s.q.key, source, object.Now())
		if rest.accept(up.meta) == nil {
			return &stream{body: up.body, offset: offset, cancel: s.cancel, done: func() {}}
		}
		_ = up.body.Close()
	}
	return nil
}

// twin returns the object under another entity tag, if it has the head's size and
// date and begins with the bytes that were sent; otherwise nil. That proves nothing
// to a client that wants a range, and has other parts of the file already.
func (s *sliced) twin(sent int64) content {
	if s.head.Header["Last-Modified"] == nil {
		return nil
	}
	buf := s.e.buffers.Get().(*buffer)
	defer s.e.buffers.Put(buf)
	seed, spans := maphash.MakeSeed(), []httpcache.Range{{End: sent}}

	// The slices are read again, so that no hit pays for a hash. They are read first,
	// since making room for the whole may evict them.
	q := *s.q
	q.Background, q.demand.OnlyIfCached = true, true
	old := s.e.slicesOf(s.ctx, &q, s.head)
	old.limit = sent
	want, err := hashSpans(s.ctx, old, spans, seed, buf[:])
	if old.close(); err != nil {
		return nil
	}
	m, body, err := s.unsliced()
	if err != nil {
		return nil
	}
	if m.Status == s.head.Status && m.Length == s.head.Whole && alike(s.head, m) {
		if got, err := hashSpans(s.ctx, body, spans, seed, buf[:]); err == nil && got == want {
			return body
		}
	}
	body.close()
	return nil
}
