package body

import (
	"sync"
	"sync/atomic"
	"time"
)

// Buffer is what bodies are copied through.
type Buffer [128 << 10]byte

// wideBuffer takes its place on the way to a client or a spool while a body flows
// fast, as each write wakes the client. A slow body would be kept waiting while it filled.
type wideBuffer [512 << 10]byte

const (
	// fastFlow is the time for each byte at 50 MB/s.
	fastFlow = 20 * time.Nanosecond
	// maxWide bounds the wide buffers in use: a client may stall at any moment.
	maxWide = 32
)

// Pool lends buffers. The zero Pool is ready.
type Pool struct {
	usual, wide sync.Pool
	wideInUse   atomic.Int32
}

func (p *Pool) Get() *Buffer  { return take[Buffer](&p.usual) }
func (p *Pool) Put(b *Buffer) { p.usual.Put(b) }

func take[T any](p *sync.Pool) *T {
	if b, ok := p.Get().(*T); ok {
		return b
	}
	return new(T)
}

// copyBuffer holds the buffer that suits the pace of one body.
type copyBuffer struct {
	pool  *Pool
	usual *Buffer
	wide  *wideBuffer
	since time.Time
}

// next returns the buffer for one read and one write. moved must follow.
func (r *copyBuffer) next() []byte {
	if r.since = time.Now(); r.wide != nil {
		return r.wide[:]
	}
	if r.usual == nil {
		r.usual = r.pool.Get()
	}
	return r.usual[:]
}

func (r *copyBuffer) moved(n int64) {
	fast := n >= int64(len(Buffer{})) && time.Since(r.since) < time.Duration(n)*fastFlow
	switch {
	case fast == (r.wide != nil):
	case !fast:
		r.release()
	case r.pool.wideInUse.Add(1) > maxWide:
		r.pool.wideInUse.Add(-1)
	default:
		r.release()
		r.wide = take[wideBuffer](&r.pool.wide)
	}
}

func (r *copyBuffer) release() {
	if r.usual != nil {
		r.pool.Put(r.usual)
	}
	if r.wide != nil {
		r.pool.wide.Put(r.wide)
		r.pool.wideInUse.Add(-1)
	}
	r.usual, r.wide = nil, nil
}
