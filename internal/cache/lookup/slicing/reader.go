package slicing

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sort"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/lazy"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// ReadAhead is how many slices are on their way, beyond the one being read. They
// have different homes, so they come from several peers at once.
const ReadAhead = 3

// From distant peers a reader goes further ahead: by a slice for each tripPerSlice of
// the round trip, which is enough for 200 MB/s, up to MaxReadAhead in all.
const (
	tripPerSlice = 20 * time.Millisecond
	MaxReadAhead = 15
)

// AheadFor returns how far to read ahead over a round trip.
func AheadFor(trip time.Duration) int { return min(ReadAhead+int(trip/tripPerSlice), MaxReadAhead) }

// Source is how a Reader gets at one object, for one request.
type Source interface {
	// Slice gets a slice through the cluster, for a reader that has yet to get those in wanted.
	Slice(ctx context.Context, s *object.Slice, wanted httpcache.Range, storedOnly bool) (body.Content, error)
	// MaxAhead is how many slices are worth having on their way now, beyond the one being read.
	MaxAhead() int
	// Missing reports a slice that the cluster lacks and that is worth asking for early.
	Missing(ctx context.Context, s *object.Slice) bool
	// Request sends the origin the client's own request: for a part, or if s is nil as it came.
	Request(ctx context.Context, s *object.Slice) (*object.Meta, io.ReadCloser, error)
	// Whole gets the object in one piece, in whichever version is current.
	Whole(ctx context.Context) (*object.Meta, body.Content, error)
	// Invalidate drops a head whose slices the origin won't give.
	Invalidate(ctx context.Context)
	// FailedOver is told that the download goes on without slices. unstable says that
	// the origin has two current validators.
	FailedOver(unstable bool)
}

// Reader is the content of an object that is kept as slices.
type Reader struct {
	source Source
	head   *object.Meta
	size   int64 // of a slice
	// ctx ends the slices that are still on their way.
	ctx *lazy.Context
	// limit is where the reader will stop, so that nothing past it is fetched.
	limit      int64
	storedOnly bool
	// window holds consecutive slices, from the one being read.
	window []*pendingSlice
	// ahead is how many to have beyond that one. It grows by one for each that is read, so a
	// reader that soon stops wastes little.
	ahead int
	// begun says that a client has the head's header, and entire that it wants every byte.
	begun, entire bool
	// direct replaces the slices once the origin fails to give one, from directAt on.
	direct   body.Content
	directAt int64
}

type pendingSlice struct {
	*object.Slice
	done    chan struct{}
	content body.Content
	err     error
}

// NewReader returns the content that a head stands for, in slices of the given size.
func NewReader(ctx context.Context, source Source, head *object.Meta, size int64) *Reader {
	s := &Reader{source: source, head: head, size: size, limit: head.Whole, ahead: min(ReadAhead, source.MaxAhead())}
	s.ctx = lazy.New(ctx)
	return s
}

// Begin waits for the first slice of a range, while there is still time to answer the
// client in another way. If only the range's start is stored, it also waits for the
// origin to take up the rest: the file may have changed since.
func (s *Reader) Begin(r httpcache.Range) error {
	s.limit = r.End
	first, err := s.seek(r.Start)
	if err == nil {
		err = s.beginRest(first.End)
	}
	if err != nil {
		return s.failOver(err, r.Start)
	}
	s.begun, s.entire = true, r == httpcache.Range{End: s.head.Whole}
	return nil
}

func (s *Reader) beginRest(from int64) error {
	nth := func(i int) *object.Slice { return Of(s.head, from+int64(i)*s.size, from+int64(i+1)*s.size) }
	missing := func(i int) bool { return s.source.Missing(s.ctx, nth(i)) }
	count := int((s.limit - from + s.size - 1) / s.size)
	if count <= 0 || !missing(count-1) {
		return nil
	}
	i := sort.Search(count-1, missing)
	if i+1 < len(s.window) {
		<-s.window[i+1].done
		return s.window[i+1].err
	}
	content, err := s.source.Slice(s.ctx, nth(i), httpcache.Range{Start: nth(i).Start, End: s.limit}, false)
	if err == nil {
		content.Close() // Its home keeps it.
	}
	return err
}

// Limit implements body.Limiter.
func (s *Reader) Limit(end int64) { s.limit = end }

func (s *Reader) start(offset int64) {
	start := offset - offset%s.size
	p := &pendingSlice{done: make(chan struct{}), Slice: Of(s.head, start, start+s.size)}
	s.window = append(s.window, p)
	wanted := httpcache.Range{Start: min(start, s.window[0].End), End: s.limit}
	go func() {
		defer close(p.done)
		p.content, p.err = s.source.Slice(s.ctx, p.Slice, wanted, s.storedOnly)
	}()
}

// seek waits for the slice that holds an offset, and starts those after it.
func (s *Reader) seek(offset int64) (*pendingSlice, error) {
	for len(s.window) > 0 && s.window[0].End <= offset {
		s.window[0].discard()
		s.window = s.window[1:]
		s.ahead = min(s.ahead+1, s.source.MaxAhead())
	}
	if len(s.window) == 0 {
		s.start(offset)
	}
	p := s.window[0]
	if <-p.done; p.err != nil {
		return nil, p.err
	}
	for next := s.window[len(s.window)-1].End; len(s.window) <= s.ahead && next < s.limit; next += s.size {
		s.start(next)
	}
	return p, nil
}

func (s *Reader) ReadAt(ctx context.Context, p []byte, offset int64) (int, error) {
	if offset >= s.head.Whole {
		return 0, io.EOF
	}
	for {
		n, err := s.read(ctx, p, offset)
		if n > 0 || err == nil {
			return n, nil
		}
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		if err = s.failOver(err, offset); err != nil {
			return 0, err
		}
	}
}

func (s *Reader) read(ctx context.Context, p []byte, offset int64) (int, error) {
	if s.direct != nil {
		return s.direct.ReadAt(ctx, p, offset)
	}
	current, err := s.seek(offset)
	if err != nil {
		return 0, err
	}
	return current.content.ReadAt(ctx, p, offset-current.Start)
}

// Send implements body.Sender.
func (s *Reader) Send(ctx context.Context, w io.Writer, start, end int64) (int64, error) {
	if s.direct != nil {
		return 0, errors.ErrUnsupported
	}
	if current, err := s.seek(start); err == nil {
		if from, ok := current.content.(body.Sender); ok {
			return from.Send(ctx, w, start-current.Start, end-current.Start)
		}
	}
	return 0, errors.ErrUnsupported
}

func (s *Reader) Trailer() http.Header { return nil }

func (s *Reader) Close() {
	s.ctx.Cancel()
	s.drop()
}

func (s *Reader) drop() {
	for _, p := range s.window {
		p.discard()
	}
	if s.direct != nil {
		s.direct.Close()
	}
	s.window, s.direct = nil, nil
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
