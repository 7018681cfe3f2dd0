package store

import (
	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

const (
	// block is the unit in which file systems hand out space.
	block = 4096
	// typicalRecord is a record without its payload, for a URL and a header of
	// ordinary length.
	typicalRecord = 400
	// nameSize is what a blob's name takes of a directory that is partly empty.
	nameSize = 64
)

// Charge estimates what an object with a body of the given size takes of the
// disk budget. Summary.Charge has the exact figure for one that is stored.
func Charge(size int64) int64 {
	if size <= packLimit {
		slab, _ := slabFor(typicalRecord + size)
		return rowSize + slotSize(slab)
	}
	return rowSize + nameSize + typicalRecord + sumsSize(size) + footprint(size)
}

// Capacity is what the charges of the objects in a store may add up to without
// eviction. A small store with many sizes of object loses up to a block more for
// each size.
func Capacity(disk int64) int64 { return max(0, diskLimit(disk)-slack(disk)-3*block) }

// diskLimit leaves a margin for file systems that take more than footprint expects.
func diskLimit(disk int64) int64 { return disk - disk/512 }

// slack is how much may lie idle in holes. A hole is usually filled by the next
// record of its size, which is cheaper than compacting it away.
func slack(disk int64) int64 { return disk / 64 }

// maxObjects bounds the index's memory when objects are tiny.
func maxObjects(disk int64) int { return int(min(max(1_250_000, disk/(8<<10)), 1<<30)) }

// footprint is what du reports for a file: whole blocks, and for a long file
// the blocks that list its extents.
func footprint(size int64) int64 {
	blocks := (size + block - 1) / block
	if size > 256<<10 {
		blocks += 1 + size>>26
	}
	return blocks * block
}

func indexFootprint(last evict.ID) int64 { return footprint((int64(last) + 1) * rowSize) }

// overhead is the part of the disk's use that eviction does not give back.
func (s *Store) overhead() int64 {
	return s.blobs.directory + s.blobs.loose + max(indexFootprint(s.table.ids.Last()), footprint(s.index.file.size))
}

func (s *Store) used() int64 { return s.overhead() + s.slabs.charged + s.blobs.stored }

// fits reports whether evicting could make room for size more bytes of a class.
func (s *Store) fits(size int64, class object.Class) bool {
	return size <= diskLimit(s.cfg.Disk)-s.overhead()-s.table.saved.Above(class)
}

// Room is about the bytes that the classes above one leave. It never waits for the disk.
func (s *Store) Room(class object.Class) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Capacity(s.cfg.Disk) - s.table.saved.Above(class) - int64(s.table.count)*rowSize
}

// makeRoom evicts and compacts until the disk's use can grow by growth(), which
// is asked again after each step because an eviction may leave just the hole that
// is needed. It returns ErrNoRoom, or the disk's error.
func (s *Store) makeRoom(class object.Class, growth func() int64) error {
	for {
		excess := s.used() + growth() - diskLimit(s.cfg.Disk)
		if excess <= 0 {
			return nil
		}
		if s.slabs.idle < excess+slack(s.cfg.Disk) {
			if evicted, err := s.evict(&s.table.saved, class); err != nil {
				return err
			} else if evicted {
				continue
			}
		}
		if s.slabs.idle == 0 {
			return ErrNoRoom
		}
		if err := s.compact(excess); err != nil {
			return err
		}
	}
}

// evict drops the object that should make way for one of a class, if there is one.
func (s *Store) evict(order *evict.Order, class object.Class) (bool, error) {
	// Evicting frees nothing on a disk that takes no writes: keep what can be served.
	if s.index.behind && order == &s.table.saved {
		if err := s.rewriteIndex(); err != nil {
			return false, err
		}
	}
	s.mu.Lock()
	id, ok := order.Evict(class)
	s.mu.Unlock()
	if !ok {
		return false, nil
	}
	s.counts.evicted.Add(1)
	return true, s.dropUnranked(id)
}
