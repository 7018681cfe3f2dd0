package store

import (
	"bytes"
	"math/bits"
	"slices"
	"sync"
)

// buffers recycles the buffers too large for a body that stays in them: powers of
// two above packLimit, up to spoolInMemory. Clearing a new one for each download
// would be a sixth of the work of a miss.
type buffers [4]sync.Pool

func recycled(size int64) bool { return size > packLimit && size <= spoolInMemory }

func poolFor(size int64) int { return bits.Len64(uint64(size-1)/packLimit) - 1 }

// bufferSize is the capacity that get aims at.
func bufferSize(size int64) int64 {
	if recycled(size) {
		return 2 * packLimit << poolFor(size)
	}
	return size
}

// get returns an empty buffer with room for size bytes.
func (b *buffers) get(size int64) []byte {
	if recycled(size) {
		if buffer, ok := b[poolFor(size)].Get().(*[]byte); ok {
			return (*buffer)[:0]
		}
		return make([]byte, 0, bufferSize(size))
	}
	return slices.Grow([]byte(nil), int(size))
}

// put takes back any buffer from get. One of a recycled size must be out of use.
func (b *buffers) put(buffer []byte) {
	if size := int64(cap(buffer)); recycled(size) {
		b[poolFor(size)].Put(new(buffer))
	}
}

// growBuffer moves the spool to a buffer of at least size bytes, if memory allows.
func (sp *Spool) growBuffer(size int64) bool {
	if sp.length < 0 {
		size = max(size, 2*int64(cap(sp.buffer)))
	}
	if size = bufferSize(size); !sp.store.reserve(size - sp.reserved) {
		return false
	}
	sp.reserved = size
	sp.setBuffer(append(sp.store.buffers.get(size), sp.buffer...))
	return true
}

func (sp *Spool) releaseBuffer() {
	if sp.reserved > 0 {
		sp.setBuffer(nil)
		sp.store.reserve(-sp.reserved)
		sp.reserved = 0
	}
}

func (sp *Spool) setBuffer(buffer []byte) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.store.buffers.put(sp.buffer)
	sp.buffer = buffer
}

// lastingBytes returns the body in memory that outlives the spool.
func (sp *Spool) lastingBytes() ([]byte, error) {
	switch {
	case sp.file != nil:
		body := make([]byte, sp.size)
		_, err := sp.file.ReadAt(body, 0)
		return body, err
	case recycled(int64(cap(sp.buffer))):
		return bytes.Clone(sp.buffer), nil
	}
	return sp.buffer, nil
}
