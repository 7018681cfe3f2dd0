package store

import (
	"errors"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

var errUnsaved = errors.New("the body is not on disk")

// write puts the record and its row on disk.
func (s *Store) write(d *draft, data []byte) (evict.ID, row, error) {
	slab, ok := slabFor(int64(len(data)))
	r := row{point: d.point, serial: d.serial, length: d.meta.Length, slab: slab, class: d.class}
	switch {
	case !ok:
		return 0, r, ErrNoRoom
	case d.blobErr != nil:
		return 0, r, d.blobErr
	case d.borrowsBlob() && !d.refreshes.entry.inBlob():
		return 0, r, errUnsaved
	}
	err := s.roomForRecord(d, slab)
	if errors.Is(err, ErrNoRoom) && d.old != 0 && !d.borrowsBlob() {
		s.abandon(d)
		err = s.roomForRecord(d, slab)
	}
	if err != nil {
		return 0, r, s.recordDiskError(err)
	}
	id := s.idFor(d)
	r.slot = s.slabs.take(slab, id)
	if err := s.save(id, r, data); err != nil {
		if d.old == 0 {
			s.mu.Lock()
			s.table.ids.Release(id)
			s.mu.Unlock()
		}
		return 0, r, s.recordDiskError(err)
	}
	if d.spool != nil {
		d.spool.becomeBlob()
	}
	s.succeeded()
	return id, r, nil
}

func (s *Store) idFor(d *draft) evict.ID {
	if d.old != 0 {
		return d.old
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.table.take()
}

func (s *Store) roomForRecord(d *draft, slab uint8) error {
	class := min(s.rank(d.point, d.class), object.Placed)
	if !s.fits(slotSize(slab), class) {
		return ErrNoRoom
	}
	if d.old == 0 && s.table.count >= maxObjects(s.cfg.Disk) {
		if evicted, err := s.evict(&s.table.saved, class); err != nil {
			return err
		} else if !evicted {
			return ErrNoRoom
		}
	}
	return s.makeRoom(class, func() int64 {
		growth := s.slabs.growth(slab)
		if last := s.table.ids.Last(); d.old == 0 && s.table.count == int(last) {
			growth += indexFootprint(last+1) - indexFootprint(last)
		}
		return growth
	})
}

// keepUnsaved finds memory for an object that the disk would not take.
func (s *Store) keepUnsaved(d *draft) (evict.ID, row, error) {
	order, limit := &s.table.unsaved, min(s.cfg.Memory/2, s.cfg.Disk)
	if d.item.size > limit/2 {
		return 0, row{}, ErrNoRoom
	}
	if d.old != 0 && s.table.at(d.old).slab != noSlab {
		_ = s.dropUnranked(d.old) // The repair timer finishes what the disk refuses.
		d.old = 0
	}
	for order.Total()+d.item.size > limit {
		if evicted, _ := s.evict(order, d.class); !evicted {
			return 0, row{}, ErrNoRoom
		}
	}
	return s.idFor(d), row{point: d.point, serial: d.serial, length: d.meta.Length, slab: noSlab, class: d.class}, nil
}
