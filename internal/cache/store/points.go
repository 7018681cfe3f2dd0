package store

import (
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Summary describes all that is stored at a point: as a rule, one key's variants.
type Summary struct {
	Point ring.Point
	// Size is the bodies' bytes, and Charge what they take of the disk budget.
	Size, Charge int64
	// Class is the highest of theirs. What is pinned is Passive at least.
	Class object.Class
}

// Stat describes a point without reading the disk.
func (s *Store) Stat(p ring.Point) (Summary, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.summarise(p), s.table.first[p] != 0
}

func (s *Store) summarise(p ring.Point) Summary {
	sum := Summary{Point: p}
	for _, e := range s.table.chain(p) {
		sum.Size += e.length
		sum.Charge += e.charge() + rowSize
		sum.Class = max(sum.Class, e.class)
	}
	return sum
}

// Each visits every point until visit returns false. visit may use the store; a
// point that changes meanwhile may be missed or visited twice.
func (s *Store) Each(visit func(Summary) bool) {
	var batch []Summary
	for n := 0; ; n++ {
		s.mu.Lock()
		if n == len(s.table.pages) {
			s.mu.Unlock()
			return
		}
		batch = batch[:0]
		for i := range pageSize {
			if e := &s.table.pages[n].entries[i]; e.serial != 0 && s.table.first[e.point] == evict.ID(n*pageSize+i) {
				batch = append(batch, s.summarise(e.point))
			}
		}
		s.mu.Unlock()
		for _, sum := range batch {
			if !visit(sum) {
				return
			}
		}
	}
}

// Keys returns the keys stored at a point. It may read the disk.
func (s *Store) Keys(p ring.Point) []string {
	s.mu.Lock()
	seen := s.snapshots(p, nil)
	s.mu.Unlock()
	var keys []string
	buffer := make([]byte, keyBuffer)
	for _, v := range seen {
		// A key that is damaged, or has just taken over the entry, has another point.
		if key, ok := s.keyAt(v.id, buffer); ok && !slices.Contains(keys, key) && ring.PointOf(key) == p {
			keys = append(keys, key)
		}
	}
	return keys
}

// SetClass moves everything at a point to a class.
func (s *Store) SetClass(p ring.Point, class object.Class) {
	s.writing.Lock()
	defer s.doneWriting()
	for id := range s.table.chain(p) {
		s.setClass(id, class)
	}
}

func (s *Store) setClass(id evict.ID, class object.Class) {
	if s.closed {
		return
	}
	s.mu.Lock()
	e := s.table.at(id)
	was := e.class
	e.class = s.written(e.point, class)
	s.table.orderOf(id).SetClass(id, s.rank(e.point, class))
	s.mu.Unlock()
	if e.class != was && e.slab != noSlab {
		_ = s.followRow(id) // The repair timer finishes what the disk refuses.
	}
}

// SetWorth ranks what is Placed at a point for eviction, the least first. It is
// forgotten when the object is replaced or the store closed.
func (s *Store) SetWorth(p ring.Point, worth uint16) {
	s.writing.Lock() // An entry that is being replaced is out of its order.
	defer s.writing.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	for id := range s.table.chain(p) {
		s.table.orderOf(id).SetWorth(id, worth)
	}
}

// DrainHits reports the hits since the last call, once for each variant that had
// any and is still stored. report may use the store.
func (s *Store) DrainHits(report func(p ring.Point, hits uint32)) {
	type count struct {
		point ring.Point
		hits  uint32
	}
	s.mu.Lock()
	pages := s.table.pages
	s.mu.Unlock()
	var batch []count
	for _, page := range pages {
		// Hit counts before it sets the flag, so a count missed now is found next time.
		if !page.hit.Load() {
			continue
		}
		page.hit.Store(false)
		batch = batch[:0]
		s.mu.Lock()
		for i := range page.entries {
			e := &page.entries[i]
			if now := e.hits.Load(); now != e.drained.Load() && e.serial != 0 {
				batch = append(batch, count{e.point, now - e.drained.Swap(now)})
			}
		}
		s.mu.Unlock()
		for _, c := range batch {
			report(c.point, c.hits)
		}
	}
}
