package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

const (
	// spoolInMemory is the largest body that arrives in memory while the disk works.
	spoolInMemory = 1 << 20
	// spoolStep is how far ahead of its bytes a spool of known length takes disk.
	// Taking it all at once would let an abandoned download empty the cache.
	spoolStep = 1 << 20
)

// Spool is a body on its way in. One goroutine writes and commits; any number read.
type Spool struct {
	store  *Store
	serial uint64
	length int64 // as announced, or -1
	class  object.Class

	// The writer's own. It holds writer, so that Close may come from elsewhere.
	writer   sync.Mutex
	sums     sums  // of the file
	reserved int64 // memory
	charged  int64 // disk, while the file is the spool's and not an object's
	promised int64
	owned    bool // the file is to be removed on Close
	finished bool

	mu     sync.RWMutex // for the writer to change these, and for readers to see them
	buffer []byte
	file   *os.File
	size   int64 // -1 once closed
}

// Spool starts a body of the given length, or -1 if that is unknown. Room for it
// is made as it arrives, at the cost of objects of its class or below.
func (s *Store) Spool(length int64, class object.Class) (*Spool, error) {
	sp := &Spool{store: s, serial: s.serial.Add(1), length: max(length, -1), class: class}
	if length <= 0 {
		return sp, nil
	}
	if err := sp.grow(length); err != nil {
		return nil, err
	}
	return sp, nil
}

// grow finds a place for a body of size bytes: memory if it is small, else a
// file, or memory after all if the disk cannot take it.
func (sp *Spool) grow(size int64) error {
	if sp.file != nil || size <= int64(cap(sp.buffer)) {
		return nil
	}
	if size <= spoolInMemory && sp.growBuffer(size) {
		return nil
	}
	err := sp.spill()
	if err != nil && size <= verifyWhole && sp.growBuffer(size) {
		return nil
	}
	return sp.store.refusal(err)
}

// Write appends all of p or none of it. After an error, what was written before
// can still be read.
func (sp *Spool) Write(p []byte) (int, error) {
	sp.writer.Lock()
	defer sp.writer.Unlock()
	size := sp.size + int64(len(p))
	if sp.finished {
		return 0, ErrClosed
	} else if sp.length >= 0 && size > sp.length {
		return 0, fmt.Errorf("the body is longer than the %d bytes announced", sp.length)
	}
	if err := sp.grow(size); err != nil {
		return 0, err
	}
	buffer := sp.buffer
	if sp.file == nil {
		// Within its capacity, and past what readers see.
		if buffer = buffer[:size]; len(p) > 0 && &p[0] != &buffer[sp.size] {
			copy(buffer[sp.size:], p)
		}
	} else if err := sp.writeFile(sp.file, p, sp.size); err != nil {
		return 0, sp.store.refusal(err)
	}
	sp.mu.Lock()
	sp.buffer, sp.size = buffer, size
	sp.mu.Unlock()
	return len(p), nil
}

// AvailableBuffer returns the memory that awaits the rest of a body of known length, if
// there is any. What is put there and then passed to Write is not copied. Close must wait
// until the writer is done with it.
func (sp *Spool) AvailableBuffer() []byte {
	sp.writer.Lock()
	defer sp.writer.Unlock()
	if sp.length < 0 || sp.buffer == nil {
		return nil
	}
	return sp.buffer[sp.size:sp.length]
}

// ReadAt reads what has been written so far, and reports io.EOF at the end of that.
func (sp *Spool) ReadAt(p []byte, offset int64) (int, error) {
	sp.mu.RLock()
	if file, size := sp.file, sp.size; file != nil {
		sp.mu.RUnlock()
		return io.NewSectionReader(file, 0, size).ReadAt(p, offset)
	}
	defer sp.mu.RUnlock() // The buffer may be reused as soon as the spool lets go of it.
	if sp.size < 0 {
		return 0, ErrClosed
	}
	return bytes.NewReader(sp.buffer).ReadAt(p, offset)
}

// Bytes returns what has been written, or nil if that is in a file. It is good until the
// next Write, Commit or Close.
func (sp *Spool) Bytes() []byte {
	sp.mu.RLock()
	defer sp.mu.RUnlock()
	return sp.buffer
}

// File returns the file that holds what has been written, for sendfile, or nil
// while that is in memory. It is open until Close, and shared: its position and
// its content must be left alone.
func (sp *Spool) File() *os.File {
	sp.mu.RLock()
	defer sp.mu.RUnlock()
	return sp.file
}

// Commit stores the body under meta, in place of the same key and variant. Once
// it returns the object survives the death of the process, unless the disk takes
// no writes and it is only kept in memory. Whatever the outcome, the spool stays
// readable. meta.Length may be -1; the item then has a copy with the length.
func (sp *Spool) Commit(meta *object.Meta, class object.Class) (*Item, error) {
	sp.writer.Lock()
	defer sp.writer.Unlock()
	if sp.finished {
		return nil, ErrClosed
	}
	sp.finished, sp.class = true, class
	if announced := max(sp.length, meta.Length); announced >= 0 && announced != sp.size {
		return nil, fmt.Errorf("the body has %d of the %d bytes announced", sp.size, announced)
	}
	d := draft{record: record{serial: sp.serial, meta: withLength(meta, sp.size)}, class: class}
	if sp.size > packLimit && sp.file == nil {
		d.blobErr = sp.spill()
	}
	if d.inMemory = sp.size <= packLimit || isDiskError(d.blobErr); d.inMemory {
		var err error
		if d.body, err = sp.lastingBytes(); err != nil {
			return nil, err
		}
	}
	if d.payload = d.body; sp.size > packLimit {
		d.spool, d.payload = sp, sp.sums
	}
	return sp.store.commit(&d)
}

// Close ends the spool, after its last reader. A body that was not committed is discarded.
func (sp *Spool) Close() error {
	sp.writer.Lock()
	defer sp.writer.Unlock()
	sp.finished = true
	sp.mu.Lock()
	file := sp.file
	sp.file, sp.size = nil, -1
	sp.mu.Unlock()
	sp.releaseBuffer()
	if file == nil {
		return nil
	}
	return errors.Join(file.Close(), sp.releaseFile())
}

// Put stores a body that is at hand. It keeps no reference to it.
func (s *Store) Put(meta *object.Meta, body []byte, class object.Class) (*Item, error) {
	sp, err := s.Spool(int64(len(body)), class)
	if err != nil {
		return nil, err
	}
	defer sp.Close()
	if _, err := sp.Write(body); err != nil {
		return nil, err
	}
	return sp.Commit(meta, class)
}
