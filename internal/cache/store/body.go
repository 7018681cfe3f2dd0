package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// verifyWhole is the largest blob that Open checks from end to end, so that
	// damage shows before a reply has begun. That takes a few milliseconds.
	verifyWhole  = 16 << 20
	verifyBuffer = 128 << 10
	// trustPeriod is the longest that a check of a blob is relied on.
	trustPeriod = time.Hour
)

var errChecksum = errors.New("wrong checksum")

// Body reads an item's body, and goes on working if the item leaves the store.
// ReadAt may be called concurrently.
type Body struct {
	item         *Item
	memory       bytes.Reader
	file         *os.File
	verification *verification // nil if the whole file is verified
}

// verification tracks which blocks of a blob have matched their checksums. The readers
// of an item share it.
type verification struct {
	stamp    uint32
	verified []atomic.Bool
	left     atomic.Int64
}

// Open returns the body. It fails with ErrGone, ErrDamaged, or the system's error
// if the fault is not the object's.
func (i *Item) Open() (*Body, error) {
	b := &Body{item: i}
	if data, ok := i.Bytes(); ok {
		b.memory.Reset(data)
		return b, nil
	}
	var err error
	// O_NONBLOCK means nothing for a file, and spares the runtime four system calls.
	path := i.store.folder.pathOf(blobName(i.serial))
	if b.file, err = os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0); errors.Is(err, fs.ErrNotExist) {
		return nil, i.dropUnreadable(err)
	} else if err != nil {
		return nil, err
	}
	if i.store.promote(i) {
		err = b.load()
	} else {
		err = b.prepare()
	}
	if err != nil {
		_ = b.Close() // It was only read.
		return nil, i.dropUnreadable(err)
	}
	return b, nil
}

// dropUnreadable drops an item whose body could not be read, and says why.
func (i *Item) dropUnreadable(cause error) error {
	if errors.Is(cause, fs.ErrClosed) {
		return cause
	}
	if !i.store.dropItem(i) && errors.Is(cause, fs.ErrNotExist) {
		return ErrGone
	}
	i.store.noteDamage(ring.PointOf(i.Meta.Key), cause)
	return fmt.Errorf("%w: %s", ErrDamaged, cause.Error())
}

// load reads the blob into memory for this reader and all later ones.
func (b *Body) load() error {
	data := make([]byte, b.item.Meta.Length)
	if _, err := b.file.ReadAt(data, 0); err != nil {
		return err
	}
	if !bytes.Equal(sums(nil).extend(0, data), b.item.sums) {
		return errChecksum
	}
	b.item.body.Store(&data)
	b.memory.Reset(data)
	file := b.file
	b.file = nil
	return file.Close()
}

// prepare works out what has to be verified. A check holds for one stamp, which
// changes when the file is modified and, for each blob at a time of its own, once
// in a trustPeriod.
func (b *Body) prepare() error {
	item := b.item
	info, err := b.file.Stat()
	if err != nil {
		return err
	}
	if info.Size() != item.Meta.Length {
		return fmt.Errorf("%d bytes instead of %d", info.Size(), item.Meta.Length)
	}
	const golden = 0x9e3779b97f4a7c15
	period := (uint64(time.Now().UnixNano()) + item.serial*golden>>1) / uint64(trustPeriod)
	stamp := uint32(((item.serial*golden+period)*golden+uint64(info.ModTime().UnixNano()))*golden>>32) | 1
	if item.entry.verified.Load() == stamp {
		return nil
	}
	if b.verification = item.verification.Load(); b.verification == nil || b.verification.stamp != stamp {
		b.verification = &verification{stamp: stamp, verified: make([]atomic.Bool, len(item.sums)/4)}
		b.verification.left.Store(int64(len(b.verification.verified)))
		item.verification.Store(b.verification)
	}
	if item.Meta.Length > verifyWhole {
		return nil
	}
	return b.verify(0, item.Meta.Length)
}

// verify checks the blocks that hold the bytes from start up to end.
func (b *Body) verify(start, end int64) error {
	if b.verification == nil {
		return nil
	}
	for n := start / sumBlock; n*sumBlock < end; n++ {
		if b.verification.verified[n].Load() {
			continue
		}
		if err := b.verifyBlock(n); err != nil {
			return err
		}
		if !b.verification.verified[n].Swap(true) && b.verification.left.Add(-1) == 0 {
			b.item.entry.verified.Store(b.verification.stamp)
		}
	}
	return nil
}

func (b *Body) verifyBlock(n int64) error {
	buffer := b.item.store.buffers.get(verifyBuffer)
	defer b.item.store.buffers.put(buffer)
	var sum uint32
	for at, end := n*sumBlock, min((n+1)*sumBlock, b.item.Meta.Length); at < end; at += verifyBuffer {
		part := buffer[:min(verifyBuffer, end-at)]
		if _, err := b.file.ReadAt(part, at); err != nil {
			return err
		}
		sum = checksum(sum, part)
	}
	if sum != b.item.sums.at(n) {
		return errChecksum
	}
	return nil
}

// ReadAt returns verified bytes only. On ErrDamaged the item has been dropped.
func (b *Body) ReadAt(p []byte, offset int64) (int, error) {
	if b.file == nil {
		return b.memory.ReadAt(p, offset)
	}
	if offset < 0 {
		return 0, fs.ErrInvalid
	}
	n := min(int64(len(p)), b.item.Meta.Length-offset)
	if n > 0 {
		err := b.verify(offset, offset+n)
		if err == nil {
			_, err = b.file.ReadAt(p[:n], offset)
		}
		if err != nil {
			return 0, b.item.dropUnreadable(err)
		}
	}
	if n < int64(len(p)) {
		return int(max(n, 0)), io.EOF
	}
	return len(p), nil
}

// File returns the file that holds the body from offset on, for sendfile. It
// reports false for a body in memory, and until all of the file is verified. The
// file is this Body's own, so the caller may seek in it.
func (b *Body) File() (f *os.File, offset int64, ok bool) {
	if b.file == nil || b.verification != nil && b.verification.left.Load() > 0 {
		return nil, 0, false
	}
	return b.file, 0, true
}

// Close releases the file, if there is one.
func (b *Body) Close() error {
	if b.file == nil {
		return nil
	}
	return b.file.Close()
}
