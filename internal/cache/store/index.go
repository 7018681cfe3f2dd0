package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	indexName = "index"
	format    = 1
	magic     = "cobweb store format "
	// rowSize divides a disk sector, so a row is never written in part.
	rowSize = 32
)

// index is the file that says what is stored: a header, and then for each entry
// of the table the row with its ID. A row is changed in place, so the file needs
// no compaction, and a removal can be recorded on a full disk.
type index struct {
	file *file
	// behind is set while the file differs from the table. The only write that
	// is allowed then is a rewrite.
	behind bool
}

// row is what the index keeps of an object. The zero row is a free one.
type row struct {
	point ring.Point
	// serial tells this body from every other, and names its blob.
	serial uint64
	length int64
	slot   uint32
	slab   uint8
	class  object.Class
}

// rowClasses lists the classes by their number in a row.
var rowClasses = [...]object.Class{object.Passive, object.Placed, object.Spare, object.Backup}

// inBlob reports whether the body is a file of its own.
func (r row) inBlob() bool { return r.length > packLimit && r.slab != noSlab }

// charge is what the object takes of the disk budget, besides its row.
func (r row) charge() int64 {
	switch {
	case r.slab == noSlab:
		return 0
	case r.inBlob():
		return slotSize(r.slab) + footprint(r.length)
	}
	return slotSize(r.slab)
}

func checksum(sum uint32, p []byte) uint32 {
	return crc32.Update(sum, crc32.MakeTable(crc32.Castagnoli), p)
}

// seal appends the checksum of the unfinished row at the end of b.
func seal(b []byte) []byte {
	return binary.LittleEndian.AppendUint32(b, checksum(0, b[len(b)-(rowSize-4):]))
}

func sealed(b []byte) bool {
	return len(b) >= rowSize && binary.LittleEndian.Uint32(b[rowSize-4:]) == checksum(0, b[:rowSize-4])
}

func appendHeader(b []byte, version int) []byte {
	return seal(fmt.Appendf(b, "%s%-7d\n", magic, version))
}

// foreignFormat returns the format that an intact header names, if it isn't ours.
func foreignFormat(header []byte) (string, bool) {
	if !sealed(header) || bytes.Equal(header[:rowSize], appendHeader(nil, format)) {
		return "", false
	}
	return string(bytes.TrimSpace(header[len(magic) : rowSize-4])), true
}

func appendRow(b []byte, r row) []byte {
	if r.serial == 0 || r.slab == noSlab {
		return append(b, make([]byte, rowSize)...)
	}
	b = binary.LittleEndian.AppendUint64(b, uint64(r.point))
	b = binary.LittleEndian.AppendUint64(b, r.serial)
	b = binary.LittleEndian.AppendUint64(b, uint64(r.length)<<16|uint64(r.slab)<<8|uint64(slices.Index(rowClasses[:], r.class)))
	return seal(binary.LittleEndian.AppendUint32(b, r.slot))
}

// parseRow reports false for a row that is damaged.
func parseRow(b []byte) (row, bool) {
	if !sealed(b) {
		return row{}, bytes.Count(b, []byte{0}) == rowSize
	}
	packed := binary.LittleEndian.Uint64(b[16:])
	r := row{
		point:  ring.Point(binary.LittleEndian.Uint64(b)),
		serial: binary.LittleEndian.Uint64(b[8:]),
		length: int64(packed >> 16),
		slab:   uint8(packed >> 8),
		class:  rowClasses[uint8(packed)%uint8(len(rowClasses))],
		slot:   binary.LittleEndian.Uint32(b[24:]),
	}
	return r, r.slab < slabCount && int(uint8(packed)) < len(rowClasses)
}

// writeRow records one entry.
func (s *Store) writeRow(id evict.ID, r row) error {
	if s.index.behind {
		if err := s.rewriteIndex(); err != nil {
			return err
		}
	}
	s.scratch = appendRow(s.scratch[:0], r)
	return s.index.file.writeAt(s.scratch, int64(id)*rowSize)
}

// followRow records a change that the table has made already and cannot take
// back. If that fails, the index is rewritten as soon as the disk allows.
func (s *Store) followRow(id evict.ID) error {
	err := s.writeRow(id, s.table.at(id).row)
	if err != nil {
		s.index.behind = true
		s.failed(err)
	}
	return err
}

// rewriteIndex writes the whole table over the file, front to back. Loading only
// ever moves a row forwards, so a crash midway leaves duplicates and loses none.
func (s *Store) rewriteIndex() error {
	last := s.table.ids.Last()
	for last > 0 && s.table.at(last).charge() == 0 {
		last--
	}
	// The header goes alone: on a broken disk this fails before any work is done.
	batch, offset := appendHeader(nil, format), int64(0)
	for id := evict.ID(1); len(batch) > 0; {
		if err := s.index.file.writeAt(batch, offset); err != nil {
			return err
		}
		offset += int64(len(batch))
		for batch = batch[:0]; id <= last && len(batch) < 1<<20; id++ {
			batch = appendRow(batch, s.table.at(id).row)
		}
	}
	if err := s.index.file.shorten(offset); err != nil {
		return err
	}
	s.index.behind = false
	return nil
}
