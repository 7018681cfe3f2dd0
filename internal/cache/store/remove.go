package store

import (
	"errors"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// keyBuffer is enough of a record to hold most keys.
const keyBuffer = 512

// Drop removes an item, unless another body has taken its place.
func (s *Store) Drop(item *Item) { s.dropItem(item) }

func (s *Store) dropItem(item *Item) bool {
	return s.removing(func() []evict.ID {
		if item.stored() {
			return []evict.ID{item.id}
		}
		return nil
	}) > 0
}

// Remove drops the variants of a key that the origin was last asked for at or
// before the given time, and returns how many there were.
func (s *Store) Remove(key string, before object.Instant) int {
	p := ring.PointOf(key)
	return s.removing(func() (ids []evict.ID) {
		for _, item := range s.current(key, p) {
			if item.Meta.Asked <= before {
				ids = append(ids, item.id)
			}
		}
		return ids
	})
}

// RemoveMatching is Remove for every key that match accepts.
func (s *Store) RemoveMatching(match func(key string) bool, before object.Instant) (removed int) {
	s.EachKey(func(key string) {
		if match(key) {
			removed += s.Remove(key, before)
		}
	})
	return removed
}

// RemovePoint drops everything at a point, unless that is pinned.
func (s *Store) RemovePoint(p ring.Point) {
	s.removing(func() (ids []evict.ID) {
		for id := range s.table.chain(p) {
			if !s.pinned[p] {
				ids = append(ids, id)
			}
		}
		return ids
	})
}

// removing drops the entries that pick returns under the write lock. Unlike an
// eviction, such a removal should outlast a power cut, so the index is flushed soon.
func (s *Store) removing(pick func() []evict.ID) int {
	s.writing.Lock()
	defer s.doneWriting()
	if s.closed {
		return 0
	}
	ids := pick()
	for _, id := range ids {
		_ = s.drop(id) // The repair timer finishes what the disk refuses.
		s.unsynced = true
		s.scheduleRepair()
	}
	return len(ids)
}

// drop removes an entry. Whatever the disk says, readers no longer find it.
func (s *Store) drop(id evict.ID) error {
	s.mu.Lock()
	s.table.orderOf(id).Remove(id)
	s.mu.Unlock()
	return s.dropUnranked(id)
}

// dropUnranked is drop for an entry that has left its order.
func (s *Store) dropUnranked(id evict.ID) error {
	s.mu.Lock()
	e := s.table.at(id)
	r := e.row
	s.memory.remove(e)
	s.forgetUnsaved(id)
	s.table.remove(id)
	s.mu.Unlock()
	if r.slab == noSlab {
		return nil
	}
	return errors.Join(s.followRow(id), s.freeSlot(r, 0))
}

func (s *Store) forgetUnsaved(id evict.ID) {
	if item := s.unsaved[id]; item != nil {
		s.memory.unsaved -= item.size
		delete(s.unsaved, id)
	}
}
