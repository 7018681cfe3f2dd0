package body

import (
	"context"
	"errors"
	"io"
	"os"
)

// FileSender is a writer that can send part of a file without reading it. If it
// can't this time, it returns errors.ErrUnsupported.
type FileSender interface {
	SendFile(f *os.File, offset, length int64) (int64, error)
}

// Sender is content that may be able to write itself without a copy.
type Sender interface {
	// Send writes some of the bytes from start up to end. If it can't this time it
	// returns errors.ErrUnsupported, and leaves a failure of its source to ReadAt.
	Send(ctx context.Context, w io.Writer, start, end int64) (int64, error)
}

func (s *Stored) Send(_ context.Context, w io.Writer, start, end int64) (int64, error) {
	if end = min(end, s.item.Meta.Length); start >= end {
		return 0, errors.ErrUnsupported
	}
	if data, ok := s.item.Bytes(); ok {
		n, err := w.Write(data[start:end])
		return int64(n), err
	}
	file, offset, verified := s.file.File()
	if to, ok := w.(FileSender); ok && verified {
		return to.SendFile(file, offset+start, end-start)
	}
	return 0, errors.ErrUnsupported
}

func (r *FillReader) Send(ctx context.Context, w io.Writer, start, end int64) (int64, error) {
	if data := r.Bytes(); end <= int64(len(data)) {
		n, err := w.Write(data[start:end])
		return int64(n), err
	}
	if to, ok := w.(FileSender); ok && r.rest == nil {
		available, err := r.fill.await(ctx, start)
		if file := r.fill.spool.File(); err == nil && file != nil {
			return to.SendFile(file, start, min(end, available)-start)
		}
	}
	return 0, errors.ErrUnsupported
}
