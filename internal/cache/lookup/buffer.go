package lookup

import "time"

// buffer is what bodies are copied through.
type buffer [128 << 10]byte

// wideBuffer takes its place on the way to a client or a spool while a body flows
// fast, as each write wakes the client. A slow body would be kept waiting while it filled.
type wideBuffer [512 << 10]byte

const (
	// fastFlow is the time for each byte at 50 MB/s.
	fastFlow = 20 * time.Nanosecond
	// maxWide bounds the wide buffers in use: a client may stall at any moment.
	maxWide = 32
)

// copyRoom holds the buffer that suits the pace of one body.
type copyRoom struct {
	e     *Engine
	usual *buffer
	wide  *wideBuffer
	since time.Time
}

// next returns the buffer for one read and one write. moved must follow.
func (r *copyRoom) next() []byte {
	if r.since = time.Now(); r.wide != nil {
		return r.wide[:]
	}
	if r.usual == nil {
		r.usual = r.e.buffers.Get().(*buffer)
	}
	return r.usual[:]
}

func (r *copyRoom) moved(n int64) {
	fast := n >= int64(len(buffer{})) && time.Since(r.since) < time.Duration(n)*fastFlow
	switch {
	case fast == (r.wide != nil):
	case !fast:
		r.release()
	case r.e.wideInUse.Add(1) > maxWide:
		r.e.wideInUse.Add(-1)
	default:
		r.release()
		r.wide = r.e.wide.Get().(*wideBuffer)
	}
}

func (r *copyRoom) release() {
	if r.usual != nil {
		r.e.buffers.Put(r.usual)
	}
	if r.wide != nil {
		r.e.wide.Put(r.wide)
		r.e.wideInUse.Add(-1)
	}
	r.usual, r.wide = nil, nil
}
