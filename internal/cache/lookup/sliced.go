package lookup

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// readAhead is how many slices are on their way, beyond the one being read. They
// have different homes, so they come from several peers at once.
const readAhead = 3

// sliced is the content of an object that is kept as slices.
type sliced struct {
	e    *Engine
	q    *query
	head *object.Meta
	// header asks for the head's own variant. Unless that was selected by a coding,
	// it accepts none: an origin may compress without having said that it varies.
	header http.Header
	// ctx ends the slices that are still on their way.
	ctx    context.Context
	cancel context.CancelFunc
	// limit is where the reader will stop, so that nothing past it is fetched.
	limit int64
	// window holds consecutive slices, from the one being read.
	window []*pendingSlice
	// begun says that a client has the head's header, and entire that it wants every byte.
	begun, entire bool
	// whole replaces the slices once the origin fails to give one.
	whole content
}

type pendingSlice struct {
	slice
	done   chan struct{}
	answer *answer
	err    error
}

// newSliced returns the content that a head stands for, and closes the head's own.
func (e *Engine) newSliced(ctx context.Context, q *query, head *answer) *sliced {
	head.body.close()
	return e.slicesOf(ctx, q, head.meta)
}

func (e *Engine) slicesOf(ctx context.Context, q *query, head *object.Meta) *sliced {
	s := &sliced{e: e, q: q, head: head, header: http.Header{}, limit: head.Whole}
	maps.Copy(s.header, q.Header)
	delete(s.header, "Accept-Encoding")
	maps.Copy(s.header, s.head.Selecting)
	s.ctx, s.cancel = context.WithCancel(ctx)
	return s
}

func (s *sliced) part(start, end int64) slice {
	return slice{Validator: httpcache.StrongValidator(s.head.Header), Variant: s.head.Variant, Whole: s.head.Whole, Start: start, End: end}
}

func (s *sliced) start(offset int64) {
	start := offset - offset%s.e.cfg.SliceSize
	p := &pendingSlice{done: make(chan struct{}), slice: s.part(start, min(start+s.e.cfg.SliceSize, s.head.Whole))}
	s.window = append(s.window, p)
	q := s.e.newQuery(s.q.url, wish{Header: s.header, Slice: &p.slice, Background: s.q.Background, NoFetch: s.q.demand.OnlyIfCached})
	q.place = s.q.place
	go func() {
		defer close(p.done)
		if q.NoFetch {
			p.answer, p.err = s.e.resolve(s.ctx, q)
		} else {
			p.answer, p.err = s.e.obtain(s.ctx, q, q.Header)
		}
		if p.err == nil {
			p.answer.body = s.e.resumable(q, p.answer, q.Header)
		}
	}()
}

// seek waits for the slice that holds an offset, and starts those after it.
func (s *sliced) seek(offset int64) (*pendingSlice, error) {
	for len(s.window) > 0 && s.window[0].End <= offset {
		s.window[0].discard()
		s.window = s.window[1:]
	}
	if len(s.window) == 0 {
		s.start(offset)
	}
	p := s.window[0]
	if <-p.done; p.err != nil {
		return nil, s.mend(p.err, offset)
	}
	for next := s.window[len(s.window)-1].End; len(s.window) <= readAhead && next < s.limit; next += s.e.cfg.SliceSize {
		s.start(next)
	}
	return p, nil
}

func (s *sliced) readAt(ctx context.Context, p []byte, offset int64) (int, error) {
	if offset >= s.head.Whole {
		return 0, io.EOF
	}
	if s.whole == nil {
		current, err := s.seek(offset)
		if err != nil {
			return 0, err
		}
		if current != nil {
			n, err := current.answer.body.readAt(ctx, p, offset-current.Start)
			if errors.Is(err, io.EOF) {
				err = io.ErrUnexpectedEOF
			}
			return n, err
		}
	}
	return s.whole.readAt(ctx, p, offset)
}

func (s *sliced) trailer() http.Header { return nil }

func (s *sliced) close() {
	s.cancel()
	for _, p := range s.window {
		p.discard()
	}
	if s.whole != nil {
		s.whole.close()
	}
}

// discard closes a slice now, or when it arrives.
func (p *pendingSlice) discard() {
	drop := func() {
		if <-p.done; p.err == nil {
			p.answer.body.close()
		}
	}
	select {
	case <-p.done:
		drop()
	default:
		go drop()
	}
}
