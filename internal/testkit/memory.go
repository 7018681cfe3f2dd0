package testkit

import (
	"io"
	"runtime"
	"strings"
)

// Allocated returns the bytes that the whole process allocates while f runs, freed
// or not. A test that uses it must not be parallel, or it counts the others' too.
func Allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

// Flood is an input far larger than any limit, which takes no memory. It does end,
// so that a missing limit fails a test rather than the machine.
type Flood struct {
	// Taken is the number of bytes read so far.
	Taken int64

	block, rest string
}

// FloodSize is where a Flood ends.
const FloodSize = 256 << 20

// NewFlood returns a Flood of head, and then of unit over and over.
func NewFlood(head, unit string) *Flood {
	return &Flood{rest: head, block: strings.Repeat(unit, 32<<10/len(unit)+1)}
}

func (f *Flood) Read(p []byte) (int, error) {
	if f.Taken >= FloodSize {
		return 0, io.EOF
	}
	if f.rest == "" {
		f.rest = f.block
	}
	n := copy(p, f.rest)
	f.rest, f.Taken = f.rest[n:], f.Taken+int64(n)
	return n, nil
}
