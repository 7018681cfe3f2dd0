// Package body moves the bytes of a response: out of the store, from a source into a
// spool that many read, and on to a client.
package body

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/base/lazy"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// Content is a body with one reader, whose offsets never go back.
type Content interface {
	// ReadAt waits for some bytes at the offset. At the end it returns io.EOF.
	ReadAt(ctx context.Context, p []byte, offset int64) (int, error)
	// Trailer is good once ReadAt has returned io.EOF.
	Trailer() http.Header
	// Close is called once, and not during ReadAt.
	Close()
}

// Stored is the content of an item, from memory or from its file.
type Stored struct {
	item  *store.Item
	bytes []byte
	file  *store.Body
}

// Open returns the body of an item.
func Open(item *store.Item) (Content, error) {
	if bytes, ok := item.Bytes(); ok {
		return &Stored{item: item, bytes: bytes}, nil
	}
	file, err := item.Open()
	if err != nil {
		return nil, err
	}
	return &Stored{item: item, file: file}, nil
}

func (s *Stored) ReadAt(_ context.Context, p []byte, offset int64) (int, error) {
	left := s.item.Meta.Length - offset
	switch {
	case left <= 0:
		return 0, io.EOF
	case s.file == nil:
		return copy(p, s.bytes[offset:]), nil
	}
	return readFully(s.file, p[:min(int64(len(p)), left)], offset)
}

// Bytes returns the body if it is in memory, and otherwise nil.
func (s *Stored) Bytes() []byte {
	data, _ := s.item.Bytes()
	return data
}

func (s *Stored) Trailer() http.Header { return s.item.Meta.Trailer }

func (s *Stored) Close() {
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

// Source is a body on its way in from a peer or the origin.
type Source struct {
	Body io.ReadCloser
	// Ending returns the trailer, once Body has ended. It may be nil.
	Ending func() http.Header
}

// Trailer is good once Body has ended.
func (s Source) Trailer() http.Header {
	if s.Ending == nil {
		return nil
	}
	return s.Ending()
}

// Stream is content that is read straight from a peer or the origin.
type Stream struct {
	Source
	// Life is Body's context, whose end fails a blocked read. Done is called after the close.
	// Both may be nil.
	Life *lazy.Context
	Done func()
	// Offset is where in the body the source is.
	Offset int64

	pending []byte // already read from Body, and due at Offset
	err     error  // what Body returned after pending
	reader  lazy.Watch
}

func (s *Stream) ReadAt(ctx context.Context, p []byte, offset int64) (int, error) {
	if !s.reader.Started() && s.Life != nil {
		s.reader.Start(s.Life, ctx, s.Life.Cancel)
	}
	for s.Offset < offset {
		if _, err := s.next(p[:min(int64(len(p)), offset-s.Offset)]); err != nil {
			return 0, err
		}
	}
	return s.next(p)
}

func (s *Stream) next(p []byte) (n int, err error) {
	switch {
	case len(s.pending) > 0:
		n = copy(p, s.pending)
		s.pending = s.pending[n:]
	case s.err == nil:
		n, s.err = s.Body.Read(p)
	}
	if s.Offset += int64(n); n > 0 {
		return n, nil
	}
	return 0, s.err
}

func (s *Stream) Close() {
	s.reader.Stop()
	_ = s.Body.Close()
	if s.Done != nil {
		s.Done()
	}
}
