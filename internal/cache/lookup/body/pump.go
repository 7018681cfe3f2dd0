package body

import (
	"errors"
	"io"

	"github.com/cobweb-proxy/cobweb/internal/base/lazy"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// Small is the size up to which a body usually comes with its header.
const Small = 16 << 10

// Pump moves one body from its source into a Fill.
type Pump struct {
	Source
	// Length is the size that was announced, or -1. Past Limit the fill overflows.
	Length, Limit int64
	// Digest, if set, is given every byte that is spooled.
	Digest io.Writer
	// Commit is called when the body is whole, before its last bytes are shown.
	Commit func(length int64) *object.Meta
	// Ended is called before the readers learn of the end, whichever it is.
	Ended func()
	// Life and Done are those of the Stream that takes over an overflow.
	Life *lazy.Context
	Done func()

	fill       *Fill
	buf        copyBuffer
	written    int64
	overflowed bool
}

// Start returns the fill, which comes to own the spool. Step does the work.
func (p *Pump) Start(pool *Pool, spool *store.Spool) *Fill {
	p.fill, p.buf = &Fill{spool: spool}, copyBuffer{pool: pool}
	p.fill.users.Store(2)
	return p.fill
}

// Step moves one read's worth, and reports whether the pump is done. The last
// bytes are shown only after the commit, so that whoever has them finds it stored.
func (p *Pump) Step() (done bool) {
	buf := p.fill.spool.AvailableBuffer()
	borrowed := len(buf) == 0
	if borrowed {
		buf = p.buf.next()
	}
	n, err := p.Body.Read(buf)
	length := p.Length
	if total := p.written + int64(n); length >= 0 && (total > length || total < length && errors.Is(err, io.EOF)) {
		n, err = 0, wrongLength(length)
	}
	if n > 0 {
		if p.written+int64(n) > p.Limit || !p.write(buf[:n]) {
			p.overflow(buf[:n], err)
			return true
		}
	}
	if borrowed {
		p.buf.moved(int64(n))
	}
	switch {
	case err == nil && p.written == length:
		return p.Step()
	case err == nil:
		p.fill.update(func() { p.fill.available = p.written })
		return false
	}
	_ = p.Body.Close()
	var final *object.Meta
	if errors.Is(err, io.EOF) {
		final = p.Commit(p.written)
	}
	p.end(func() {
		if p.fill.err, p.fill.final = err, final; final != nil || p.written != length {
			p.fill.available = p.written
		}
	})
	return true
}

func (p *Pump) write(chunk []byte) bool {
	if _, err := p.fill.spool.Write(chunk); err != nil {
		return false
	}
	if p.Digest != nil {
		_, _ = p.Digest.Write(chunk)
	}
	p.written += int64(len(chunk))
	return true
}

// Overflowed reports whether the pump stopped for lack of room.
func (p *Pump) Overflowed() bool { return p.overflowed }

// overflow leaves the rest of the download, from chunk on, for one reader to take.
func (p *Pump) overflow(chunk []byte, err error) {
	p.overflowed = true
	rest := &Stream{
		Source: p.Source, Life: p.Life, Done: p.Done,
		Offset: p.written, pending: append([]byte(nil), chunk...), err: err,
	}
	p.end(func() { p.fill.available, p.fill.err, p.fill.rest = p.written, ErrOverflow, rest })
}

func (p *Pump) end(change func()) {
	p.buf.release()
	p.Ended()
	p.fill.update(change)
	p.fill.Release()
}
