package body

import (
	"context"
	"fmt"
	"hash/maphash"
	"io"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// SpoolAll reads a whole body of known length into a new spool, and into also.
func (p *Pool) SpoolAll(s *store.Store, from io.Reader, length int64, class object.Class, also io.Writer) (*store.Spool, error) {
	spool, err := s.Spool(length, class)
	if err != nil {
		return nil, err
	}
	buf := p.Get()
	defer p.Put(buf)
	n, err := io.CopyBuffer(io.MultiWriter(spool, also), io.LimitReader(from, length+1), buf[:])
	if err == nil && n != length {
		err = wrongLength(length)
	}
	if err != nil {
		spool.Close()
		return nil, err
	}
	return spool, nil
}

func wrongLength(announced int64) error {
	return fmt.Errorf("the body has not the %d bytes that were announced", announced)
}

// HashSpans hashes ascending spans of a body. It returns io.EOF if that is too short.
func HashSpans(ctx context.Context, c Content, spans []httpcache.Range, seed maphash.Seed, scratch []byte) (uint64, error) {
	var h maphash.Hash
	h.SetSeed(seed)
	for _, span := range spans {
		for at := span.Start; at < span.End; {
			n, err := c.ReadAt(ctx, scratch[:min(int64(len(scratch)), span.End-at)], at)
			if err != nil {
				return 0, err
			}
			_, _ = h.Write(scratch[:n])
			at += int64(n)
		}
	}
	return h.Sum64(), nil
}

// Sequential reads content from its start, and closes it.
func Sequential(ctx context.Context, c Content) Source {
	return Source{Body: &sequential{ctx: ctx, content: c}}
}

type sequential struct {
	ctx     context.Context
	content Content
	offset  int64
}

func (s *sequential) Read(p []byte) (int, error) {
	n, err := s.content.ReadAt(s.ctx, p, s.offset)
	s.offset += int64(n)
	return n, err
}

func (s *sequential) Close() error {
	if s.content != nil {
		s.content.Close()
		s.content = nil
	}
	return nil
}
