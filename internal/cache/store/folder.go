package store

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"sync/atomic"
	"syscall"
)

// folder is the store's one directory. Every change to the disk goes through it
// or through one of its files, and so past the fault seam.
type folder struct {
	path  string
	fault func(grows bool) error
}

func (d *folder) pathOf(name string) string { return d.path + string(os.PathSeparator) + name }

func (d *folder) allow(grows bool) error {
	if d.fault == nil {
		return nil
	}
	return d.fault(grows)
}

// create opens a file for writing, and makes the folder if that is missing.
func (d *folder) create(name string) (*os.File, error) {
	if err := d.allow(true); err != nil {
		return nil, err
	}
	// O_NONBLOCK means nothing for a file, and spares the runtime four system calls.
	const flags = os.O_RDWR | os.O_CREATE | syscall.O_NONBLOCK
	f, err := os.OpenFile(d.pathOf(name), flags, 0o600)
	if !errors.Is(err, fs.ErrNotExist) {
		return f, err
	}
	if err := os.MkdirAll(d.path, 0o700); err != nil {
		return nil, err
	}
	return os.OpenFile(d.pathOf(name), flags, 0o600)
}

// remove succeeds if the file is gone afterwards.
func (d *folder) remove(name string) error {
	err := d.allow(false)
	if err == nil {
		err = os.Remove(d.pathOf(name))
	}
	if err != nil {
		// A read-only disk refuses to remove even a file that it never created.
		if _, missing := os.Lstat(d.pathOf(name)); errors.Is(missing, fs.ErrNotExist) {
			return nil
		}
	}
	return err
}

// list returns the names in the folder and the size of the directory itself.
func (d *folder) list() (names []string, size int64, err error) {
	dir, err := os.Open(d.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, 0, nil
	} else if err != nil {
		return nil, 0, err
	}
	defer dir.Close()
	info, err := dir.Stat()
	if err != nil {
		return nil, 0, err
	}
	names, err = dir.Readdirnames(0)
	return names, info.Size(), err
}

func (d *folder) file(name string) *file { return &file{folder: d, name: name} }

// file is the index or a slab. It stays open, is created by its first write,
// and if it could only be opened for reading, each write tries again. readAt and
// sync may be called at any time; the rest needs Store.writing.
type file struct {
	folder   *folder
	name     string
	handle   atomic.Pointer[os.File]
	writable bool
	size     int64
}

// open opens a file that exists.
func (f *file) open() error {
	path := f.folder.pathOf(f.name)
	h, err := os.OpenFile(path, os.O_RDWR, 0)
	if f.writable = err == nil; !f.writable {
		if h, err = os.Open(path); err != nil {
			return err
		}
	}
	f.handle.Store(h)
	info, err := h.Stat()
	if err != nil {
		return err
	}
	f.size = info.Size()
	return nil
}

// readAt returns the part of p that the file could fill.
func (f *file) readAt(p []byte, offset int64) ([]byte, error) {
	h := f.handle.Load()
	if h == nil {
		return nil, nil
	}
	if readCached(h, p, offset) {
		return p, nil
	}
	n, err := h.ReadAt(p, offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return p[:n], err
}

func (f *file) forWriting(grows bool) (*os.File, error) {
	if f.writable {
		return f.handle.Load(), f.folder.allow(grows)
	}
	h, err := f.folder.create(f.name)
	if err != nil {
		return nil, err
	}
	if readOnly := f.handle.Swap(h); readOnly != nil {
		_ = readOnly.Close() // Nothing was written through it.
	}
	f.writable = true
	return h, nil
}

func (f *file) writeAt(p []byte, offset int64) error {
	h, err := f.forWriting(offset+int64(len(p)) > f.size)
	if err != nil {
		return err
	}
	n, err := h.WriteAt(p, offset)
	f.size = max(f.size, offset+int64(n))
	return err
}

// shorten cuts the file off at size, if it is longer.
func (f *file) shorten(size int64) error {
	if f.size <= size {
		return nil
	}
	h, err := f.forWriting(false)
	if err == nil {
		err = h.Truncate(size)
	}
	if err == nil {
		f.size = size
	}
	return err
}

// sync asks for the file to reach the device. A device that fails at this also
// fails the next write, which is where the store takes notice.
func (f *file) sync() {
	if h := f.handle.Load(); h != nil {
		_ = h.Sync()
	}
}

func (f *file) close() error {
	if h := f.handle.Load(); h != nil {
		return h.Close()
	}
	return nil
}
