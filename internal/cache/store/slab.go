package store

import (
	"fmt"
	"slices"
	"sort"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
)

const (
	// packLimit is the largest body that is kept in its record. Above it, a file's
	// rounding to whole blocks wastes less than a slot's.
	packLimit = 64 << 10
	// Slots run from 256 bytes to 4 MiB, in 16 steps to each doubling.
	slabCount = 14*16 + 1
	// noSlab marks an object that is only in memory.
	noSlab = 255
)

func slotSize(slab uint8) int64 { return int64(16+slab%16) << (4 + slab/16) }

// slabFor returns the slab with the smallest slots that hold size bytes.
func slabFor(size int64) (uint8, bool) {
	n := sort.Search(slabCount, func(n int) bool { return slotSize(uint8(n)) >= size })
	return uint8(n), n < slabCount
}

// slab is a file of equal slots, one record to a slot. Any record fits any
// hole, so the file can always be shortened by moving its last record into one.
type slab struct {
	file   *file
	size   int64
	owners []evict.ID // by slot; zero for a hole
	holes  int
	// free lists every hole, and perhaps slots beyond the end. The slab grows only
	// when the list is empty, so those never come to mean a slot in use.
	free []uint32
	// charged is the footprint that the budget counts for the file.
	charged int64
}

// slabs needs Store.writing, but for reading the files.
type slabs struct {
	all [slabCount]slab
	// charged and idle are the totals of the footprints and of the holes, in bytes.
	charged, idle int64
}

func newSlabs(d *folder) *slabs {
	ss := new(slabs)
	for n := range ss.all {
		size := slotSize(uint8(n))
		ss.all[n] = slab{file: d.file(fmt.Sprint("s", size)), size: size}
	}
	return ss
}

// growth is what one more record on a slab would add to the disk's use.
func (ss *slabs) growth(n uint8) int64 {
	sh := &ss.all[n]
	if sh.holes > 0 {
		return 0
	}
	return max(0, footprint(int64(len(sh.owners)+1)*sh.size)-sh.charged)
}

// take gives a slot to an entry: a hole if there is one.
func (ss *slabs) take(n uint8, id evict.ID) uint32 {
	sh := &ss.all[n]
	for len(sh.free) > 0 {
		slot := sh.free[len(sh.free)-1]
		sh.free = sh.free[:len(sh.free)-1]
		if int(slot) < len(sh.owners) {
			sh.owners[slot] = id
			sh.holes--
			ss.idle -= sh.size
			return slot
		}
	}
	sh.owners = append(sh.owners, id)
	ss.recharge(sh)
	return uint32(len(sh.owners) - 1)
}

func (ss *slabs) release(n uint8, slot uint32) {
	sh := &ss.all[n]
	sh.owners[slot] = 0
	sh.free = append(sh.free, slot)
	sh.holes++
	ss.idle += sh.size
}

func (ss *slabs) recharge(sh *slab) {
	charged := footprint(max(sh.file.size, int64(len(sh.owners))*sh.size))
	ss.charged += charged - sh.charged
	sh.charged = charged
}

// findHoles finishes loading, once the owners are filled in.
func (ss *slabs) findHoles() {
	for n := range ss.all {
		for slot, owner := range slices.Backward(ss.all[n].owners) {
			if owner == 0 {
				ss.release(uint8(n), uint32(slot))
			}
		}
		ss.recharge(&ss.all[n])
	}
}

// emptiest returns the slab with the most bytes in holes.
func (ss *slabs) emptiest() *slab {
	best := &ss.all[0]
	for n := range ss.all {
		if sh := &ss.all[n]; int64(sh.holes)*sh.size > int64(best.holes)*best.size {
			best = sh
		}
	}
	return best
}

// compact gives about want bytes of holes back to the file system, or all that
// the emptiest slab has.
func (s *Store) compact(want int64) error {
	sh := s.slabs.emptiest()
	defer s.slabs.recharge(sh)
	for ; want > 0 && sh.holes > 0; want -= sh.size {
		last := len(sh.owners) - 1
		if id := sh.owners[last]; id != 0 {
			if err := s.move(id); err != nil {
				return err
			}
		}
		sh.owners = sh.owners[:last]
		sh.holes--
		s.slabs.idle -= sh.size
	}
	return sh.file.shorten(int64(len(sh.owners)) * sh.size)
}

// move copies a record into a hole of its slab, and leaves a hole where it was.
// Until the row is written, the old slot is the one that counts.
func (s *Store) move(id evict.ID) error {
	from := s.table.at(id).row
	sh := &s.slabs.all[from.slab]
	s.scratch = slices.Grow(s.scratch[:0], int(sh.size))
	data, err := sh.file.readAt(s.scratch[:sh.size], int64(from.slot)*sh.size)
	if err != nil {
		// The entry may be one that a commit is replacing, so it cannot be dropped
		// here. A blank record leaves that to whoever reads it next.
		data = make([]byte, recordPrefix)
	}
	to := from
	to.slot = s.slabs.take(to.slab, id)
	if err := s.save(id, to, data); err != nil {
		return err
	}
	s.mu.Lock()
	s.table.relocate(id, to.slot)
	s.mu.Unlock()
	s.slabs.release(from.slab, from.slot)
	return nil
}

// save writes a record into the slot that was taken for it, and then the row
// that makes it count. It gives the slot back if it fails.
func (s *Store) save(id evict.ID, r row, data []byte) error {
	sh := &s.slabs.all[r.slab]
	err := sh.file.writeAt(data, int64(r.slot)*sh.size)
	if err == nil {
		err = s.writeRow(id, r)
	}
	if err != nil {
		s.slabs.release(r.slab, r.slot)
	}
	return err
}
