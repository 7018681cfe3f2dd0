package store

import (
	"encoding/binary"
	"strconv"
	"strings"
)

// sumBlock is how much of a blob one checksum covers.
const sumBlock = 1 << 20

// blobs accounts for the files that hold one body each. A spool's file is a blob
// from the start; one that no row names is swept away when the store is opened.
type blobs struct {
	files int
	// directory is the folder's own size. Most file systems never shrink it.
	directory int64
	// stored is the footprint of the blobs of objects. loose is that of the rest:
	// spools, and files that could not be removed.
	stored, loose int64
	// promised is how much more the spools of known length are going to take.
	promised int64
	stuck    []looseBlob
}

type looseBlob struct {
	serial    uint64
	footprint int64
}

func blobName(serial uint64) string { return "b" + strconv.FormatUint(serial, 36) }

func parseBlobName(name string) (uint64, bool) {
	digits, ok := strings.CutPrefix(name, "b")
	serial, err := strconv.ParseUint(digits, 36, 64)
	// Serials start from the clock, which keeps a stray "backup" from being taken for one.
	return serial, ok && err == nil && serial >= firstSerial
}

// directoryFor is the size of a folder with that many blobs. The first block also
// has room for the name of every slab.
func directoryFor(files int) int64 {
	if files <= 40 {
		return block
	}
	return 3*block + int64(files)*nameSize
}

// nameGrowth is what one more file would add to the directory.
func (b *blobs) nameGrowth() int64 { return max(0, directoryFor(b.files+1)-b.directory) }

// removeBlob deletes a loose blob, now or when the disk allows.
func (s *Store) removeBlob(b looseBlob) error {
	if err := s.folder.remove(blobName(b.serial)); err != nil {
		s.blobs.stuck = append(s.blobs.stuck, b)
		s.failed(err)
		return err
	}
	s.blobs.files--
	s.blobs.loose -= b.footprint
	return nil
}

// freeSlot gives back the slot of an object that has left the table, and its blob
// unless that has passed to a successor.
func (s *Store) freeSlot(r row, successor uint64) error {
	s.slabs.release(r.slab, r.slot)
	if !r.inBlob() || r.serial == successor {
		return nil
	}
	b := looseBlob{r.serial, footprint(r.length)}
	s.blobs.stored -= b.footprint
	s.blobs.loose += b.footprint
	return s.removeBlob(b)
}

// sums is the checksum of each block of a blob, four bytes each.
type sums []byte

func sumsSize(length int64) int64 { return (length + sumBlock - 1) / sumBlock * 4 }

func (s sums) at(n int64) uint32 { return binary.LittleEndian.Uint32(s[4*n:]) }

// extend covers p, which follows the first offset bytes of the blob.
func (s sums) extend(offset int64, p []byte) sums {
	for len(p) > 0 {
		if offset%sumBlock == 0 {
			s = append(s, 0, 0, 0, 0)
		}
		n := min(int64(len(p)), sumBlock-offset%sumBlock)
		binary.LittleEndian.PutUint32(s[len(s)-4:], checksum(s.at(offset/sumBlock), p[:n]))
		offset, p = offset+n, p[n:]
	}
	return s
}
