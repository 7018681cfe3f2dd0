package store

import (
	"errors"
	"fmt"
	"os"
)

// spill moves a spool from memory to a file. If it fails, the spool is as it was.
func (sp *Spool) spill() error {
	if err := sp.claimFile(); err != nil {
		return err
	}
	file, err := sp.store.folder.create(blobName(sp.serial))
	if err != nil {
		err = sp.store.writeError(err)
	} else if err = sp.writeFile(file, sp.buffer, 0); err != nil {
		_ = file.Close() // It is about to be removed.
	}
	if err != nil {
		_ = sp.releaseFile() // The repair timer finishes what the disk refuses.
		return err
	}
	sp.mu.Lock()
	sp.file = file
	sp.mu.Unlock()
	sp.releaseBuffer()
	return nil
}

// claimFile accounts for an empty file, provided that the whole body could fit
// beside those of the other spools.
func (sp *Spool) claimFile() error {
	s := sp.store
	s.writing.Lock()
	defer s.doneWriting()
	whole := footprint(max(sp.length, sp.size))
	if s.closed {
		return ErrClosed
	} else if whole < 0 || whole > s.cfg.Disk || !s.fits(s.blobs.promised+whole+block, sp.class) {
		return ErrNoRoom
	}
	if err := s.recordDiskError(s.makeRoom(sp.class, s.blobs.nameGrowth)); err != nil {
		return err
	}
	s.blobs.directory += s.blobs.nameGrowth()
	s.blobs.files++
	s.blobs.promised += whole
	sp.promised, sp.owned = whole, true
	return nil
}

// writeFile appends to the file, after making room.
func (sp *Spool) writeFile(file *os.File, p []byte, offset int64) error {
	if end := offset + int64(len(p)); footprint(end) > sp.charged {
		if err := sp.charge(footprint(max(end, min(sp.length, end+spoolStep)))); err != nil {
			return err
		}
	}
	err := sp.store.folder.allow(true)
	if err == nil {
		_, err = file.WriteAt(p, offset)
	}
	if err != nil {
		_ = file.Truncate(offset) // A blob that is too long counts as damaged, no worse.
		return sp.store.writeError(err)
	}
	sp.sums = sp.sums.extend(offset, p)
	return nil
}

// charge raises the spool's part of the disk budget to size.
func (sp *Spool) charge(size int64) error {
	s, more := sp.store, size-sp.charged
	s.writing.Lock()
	defer s.doneWriting()
	if s.closed {
		return ErrClosed
	} else if !s.fits(more, sp.class) {
		return ErrNoRoom
	}
	if err := s.recordDiskError(s.makeRoom(sp.class, func() int64 { return more })); err != nil {
		return err
	}
	kept := min(more, sp.promised)
	sp.promised -= kept
	s.blobs.promised -= kept
	sp.charged = size
	s.blobs.loose += more
	return nil
}

// becomeBlob makes the file an object's blob. It needs Store.writing.
func (sp *Spool) becomeBlob() {
	blobs := &sp.store.blobs
	blobs.loose -= sp.charged
	blobs.stored += footprint(sp.size)
	blobs.promised -= sp.promised
	sp.charged, sp.promised, sp.owned = 0, 0, false
}

// releaseFile removes the file, unless it was committed.
func (sp *Spool) releaseFile() error {
	if !sp.owned {
		return nil
	}
	s := sp.store
	s.writing.Lock()
	defer s.doneWriting()
	s.blobs.promised -= sp.promised
	// The serial is retired with the file: its removal may come after another spill.
	blob := looseBlob{sp.serial, sp.charged}
	sp.serial = s.serial.Add(1)
	sp.charged, sp.promised, sp.owned, sp.sums = 0, 0, false, nil
	return s.removeBlob(blob)
}

// writeError is noting for a caller without the write lock.
func (s *Store) writeError(err error) error {
	s.writing.Lock()
	defer s.doneWriting()
	return s.recordDiskError(err)
}

// recordDiskError passes on an error from a write, and notes it if it is the disk's.
func (s *Store) recordDiskError(err error) error {
	if isDiskError(err) {
		s.failed(err)
	}
	return err
}

func isDiskError(err error) bool {
	return err != nil && !errors.Is(err, ErrNoRoom) && !errors.Is(err, ErrClosed)
}

// refusal counts an object that is not stored. To the caller, a disk that fails
// is one more way of having no room.
func (s *Store) refusal(err error) error {
	if err == nil {
		return nil
	}
	s.counts.refused.Add(1)
	if isDiskError(err) {
		return fmt.Errorf("%w: %w", ErrNoRoom, err)
	}
	return err
}
