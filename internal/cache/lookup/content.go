package lookup

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// content is a body with one reader, whose offsets never go back.
type content interface {
	// readAt waits for some bytes at the offset. At the end it returns io.EOF.
	readAt(ctx context.Context, p []byte, offset int64) (int, error)
	// trailer is good once readAt has returned io.EOF.
	trailer() http.Header
	// close is called once, and not during readAt.
	close()
}

// stored is the content of an item, from memory or from its file.
type stored struct {
	item  *store.Item
	bytes []byte
	file  *store.Body
}

func openItem(item *store.Item) (content, error) {
	if bytes, ok := item.Bytes(); ok {
		return &stored{item: item, bytes: bytes}, nil
	}
	file, err := item.Open()
	if err != nil {
		return nil, err
	}
	return &stored{item: item, file: file}, nil
}

func (s *stored) readAt(_ context.Context, p []byte, offset int64) (int, error) {
	left := s.item.Meta.Length - offset
	switch {
	case left <= 0:
		return 0, io.EOF
	case s.file == nil:
		return copy(p, s.bytes[offset:]), nil
	}
	return readFully(s.file, p[:min(int64(len(p)), left)], offset)
}

func (s *stored) trailer() http.Header { return s.item.Meta.Trailer }

func (s *stored) close() {
	if s.file != nil {
		_ = s.file.Close()
	}
}

// readFully reads bytes that must be there, so that a short file is never taken
// for the end of a body.
func readFully(r io.ReaderAt, p []byte, offset int64) (int, error) {
	n, err := r.ReadAt(p, offset)
	switch {
	case n == len(p):
		return n, nil
	case errors.Is(err, io.EOF):
		return 0, io.ErrUnexpectedEOF
	}
	return 0, err
}

// stream is content that is read straight from a peer or the origin.
type stream struct {
	body   io.ReadCloser
	ending func() http.Header
	// cancel fails a blocked read, and done is called after the close.
	cancel, done func()

	offset  int64
	pending []byte // already read from body, and due at offset
	err     error  // what body returned after pending
	unwatch func() bool
}

func (s *stream) readAt(ctx context.Context, p []byte, offset int64) (int, error) {
	if s.unwatch == nil {
		s.unwatch = context.AfterFunc(ctx, s.cancel)
	}
	if s.offset < offset {
		if _, err := io.CopyN(io.Discard, s, offset-s.offset); err != nil {
			return 0, err
		}
	}
	return s.Read(p)
}

func (s *stream) Read(p []byte) (n int, err error) {
	switch {
	case len(s.pending) > 0:
		n = copy(p, s.pending)
		s.pending = s.pending[n:]
	case s.err == nil:
		n, s.err = s.body.Read(p)
	}
	if s.offset += int64(n); n > 0 {
		return n, nil
	}
	return 0, s.err
}

func (s *stream) trailer() http.Header { return s.ending() }

func (s *stream) close() {
	if s.unwatch != nil {
		s.unwatch()
	}
	_ = s.body.Close()
	s.done()
}
