package slicing

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// readAhead is how many slices are on their way, beyond the one being read. They
// have different homes, so they come from several peers at once.
const readAhead = 3

// Source is how a Reader gets at one object, for one request.
type Source interface {
	// Slice gets a slice through the cluster.
	Slice(ctx context.Context, s *object.Slice, storedOnly bool) (body.Content, error)
	// Range asks the origin itself for a part, in one response.
	Range(ctx context.Context, s *object.Slice) (*object.Meta, io.ReadCloser, error)
	// Whole gets the object in one piece, in whichever version is current.
	Whole(ctx context.Context) (*object.Meta, body.Content, error)
	// Changed is told that the origin gave another validator, and Unstable that
	// both turned out to be current.
	Changed(ctx context.Context)
	Unstable()
}

// Reader is the content of an object that is kept as slices.
type Reader struct {
	source Source
	head   *object.Meta
	size   int64 // of a slice
	// ctx ends the slices that are still on their way.
	ctx    context.Context
	cancel context.CancelFunc
	// limit is where the reader will stop, so that nothing past it is fetched.
	limit      int64
	storedOnly bool
	// window holds consecutive slices, from the one being read.
	window []*pendingSlice
	// begun says that a client has the head's header, and entire that it wants every byte.
	begun, entire bool
	// whole replaces the slices once the origin fails to give one.
	whole body.Content
}

type pendingSlice struct {
	*object.Slice
	done    chan struct{}
	content body.Content
	err     error
}

// NewReader returns the content that a head stands for, in slices of the given size.
func NewReader(ctx context.Context, source Source, head *object.Meta, size int64) *Reader {
	s := &Reader{source: source, head: head, size: size, limit: head.Whole}
	s.ctx, s.cancel = context.WithCancel(ctx)
	return s
}

// Begin waits for the first slice of a range, while there is still time to answer
// the client in another way.
func (s *Reader) Begin(r httpcache.Range) error {
	s.limit = r.End
	_, err := s.seek(r.Start)
	s.begun, s.entire = true, r == httpcache.Range{End: s.head.Whole}
	return err
}

// Limit implements body.Limiter.
func (s *Reader) Limit(end int64) { s.limit = end }

func (s *Reader) start(offset int64) {
	start := offset - offset%s.size
	p := &pendingSlice{done: make(chan struct{}), Slice: Of(s.head, start, start+s.size)}
	s.window = append(s.window, p)
	go func() {
		defer close(p.done)
		p.content, p.err = s.source.Slice(s.ctx, p.Slice, s.storedOnly)
	}()
}

// seek waits for the slice that holds an offset, and starts those after it.
func (s *Reader) seek(offset int64) (*pendingSlice, error) {
	for len(s.window) > 0 && s.window[0].End <= offset {
		s.window[0].discard()
		s.window = s.window[1:]
	}
	if len(s.window) == 0 {
		s.start(offset)
	}
	p := s.window[0]
	if <-p.done; p.err != nil {
		return nil, s.failOver(p.err, offset)
	}
	for next := s.window[len(s.window)-1].End; len(s.window) <= readAhead && next < s.limit; next += s.size {
		s.start(next)
	}
	return p, nil
}

func (s *Reader) ReadAt(ctx context.Context, p []byte, offset int64) (int, error) {
	if offset >= s.head.Whole {
		return 0, io.EOF
	}
	if s.whole == nil {
		current, err := s.seek(offset)
		if err != nil {
			return 0, err
		}
		if current != nil {
			n, err := current.content.ReadAt(ctx, p, offset-current.Start)
			if errors.Is(err, io.EOF) {
				err = io.ErrUnexpectedEOF
			}
			return n, err
		}
	}
	return s.whole.ReadAt(ctx, p, offset)
}

// Send implements body.Sender.
func (s *Reader) Send(ctx context.Context, w io.Writer, start, end int64) (int64, error) {
	if s.whole != nil {
		return 0, errors.ErrUnsupported
	}
	current, err := s.seek(start)
	if current != nil {
		if from, ok := current.content.(body.Sender); ok {
			return from.Send(ctx, w, start-current.Start, end-current.Start)
		}
	}
	return 0, cmp.Or(err, errors.ErrUnsupported)
}

func (s *Reader) Trailer() http.Header { return nil }

func (s *Reader) Close() {
	s.cancel()
	for _, p := range s.window {
		p.discard()
	}
	if s.whole != nil {
		s.whole.Close()
	}
}

// discard closes a slice now, or when it arrives.
func (p *pendingSlice) discard() {
	drop := func() {
		if <-p.done; p.err == nil {
			p.content.Close()
		}
	}
	select {
	case <-p.done:
		drop()
	default:
		go drop()
	}
}
