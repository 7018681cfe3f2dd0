package store

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// snapshot is an entry as a reader saw it before going to the disk.
type snapshot struct {
	row
	id         evict.ID
	generation uint32
	// item is the object, if it is unsaved or has been read; err is why not.
	item *Item
	err  error
}

// Get returns every variant of a key, newest first. It may read the disk. The
// caller must not change the slice.
func (s *Store) Get(key string) []*Item {
	if items := s.memory.hot.get(key); items != nil {
		return items
	}
	p := ring.PointOf(key)
	var space [2]snapshot
	for {
		s.mu.Lock()
		items, seen := s.memory.hot.get(key), s.snapshots(p, space[:0])
		s.mu.Unlock()
		if items != nil || len(seen) == 0 {
			return items
		}
		s.read(seen)

		s.mu.Lock()
		if !s.unchanged(p, seen) {
			s.mu.Unlock()
			continue
		}
		if items = s.memory.hot.get(key); items == nil {
			if items = variants(key, seen); items != nil && !slices.ContainsFunc(seen, snapshot.failed) {
				items = s.memory.admit(items, regular)
			}
		}
		s.mu.Unlock()
		if slices.ContainsFunc(seen, snapshot.failed) {
			s.writing.Lock()
			s.dropDamaged(seen)
			s.doneWriting()
		}
		return items
	}
}

// current is Get for a writer. It leaves the memory tier as it is.
func (s *Store) current(key string, p ring.Point) []*Item {
	if items := s.memory.hot.get(key); items != nil {
		return items
	}
	seen := s.snapshots(p, nil)
	s.read(seen)
	s.unchanged(p, seen)
	s.dropDamaged(seen)
	return variants(key, seen)
}

func (v snapshot) failed() bool { return v.err != nil }

// snapshots appends the entries at a point, under either lock.
func (s *Store) snapshots(p ring.Point, seen []snapshot) []snapshot {
	for id, e := range s.table.chain(p) {
		seen = append(seen, snapshot{row: e.row, id: id, generation: e.generation, item: s.unsaved[id]})
	}
	return seen
}

// read fetches the records. It needs no lock, but without one a slot may be
// written over meanwhile, so nothing counts until unchanged says so.
func (s *Store) read(seen []snapshot) {
	for i := range seen {
		v := &seen[i]
		if v.item != nil {
			continue
		}
		var d decoder
		r, err := s.readRecord(v.row, &d)
		if v.err = err; err == nil {
			v.item = s.newItem(r, cap(d.data)-cap(r.payload), cap(d.data))
		}
	}
}

// readRecord returns the record that a row points to, in the decoder's memory.
func (s *Store) readRecord(at row, d *decoder) (record, error) {
	sh := &s.slabs.all[at.slab]
	d.data = slices.Grow(d.data[:0], int(sh.size))
	data, err := sh.file.readAt(d.data[:sh.size], int64(at.slot)*sh.size)
	r, ok := d.parseRecord(data)
	payload := at.length
	if at.inBlob() {
		payload = sumsSize(at.length)
	}
	if err != nil || !ok || r.serial != at.serial || r.meta.Length != at.length || int64(len(r.payload)) != payload {
		return r, cmp.Or(err, errChecksum)
	}
	return r, nil
}

// unchanged reports, under either lock, whether a point has just the entries that
// were seen. If so it ties the items that were read to them.
func (s *Store) unchanged(p ring.Point, seen []snapshot) bool {
	n := 0
	for id, e := range s.table.chain(p) {
		if n == len(seen) || seen[n].id != id || seen[n].generation != e.generation {
			return false
		}
		if item := seen[n].item; item != nil && item.entry == nil {
			item.bind(id)
		}
		n++
	}
	return n == len(seen)
}

// variants picks out the items with the key: other keys may share its point.
func variants(key string, seen []snapshot) []*Item {
	var items []*Item
	for _, v := range seen {
		if v.item != nil && v.item.Meta.Key == key {
			items = append(items, v.item)
		}
	}
	return sortNewestFirst(items)
}

func (s *Store) dropDamaged(seen []snapshot) {
	for _, v := range seen {
		if v.failed() && !errors.Is(v.err, fs.ErrClosed) && !s.closed && s.table.at(v.id).generation == v.generation {
			s.noteDamage(v.point, v.err)
			_ = s.drop(v.id) // The repair timer finishes what the disk refuses.
		}
	}
}
