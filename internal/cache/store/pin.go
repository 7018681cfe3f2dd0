package store

import (
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// A pin is not written to the index, where an entry keeps the class that it was given.
// So a release that knows no pins finds an ordinary cache.

// Pin keeps whatever is at some points, now or later, from being evicted, or lets it go.
func (s *Store) Pin(pinned bool, points ...ring.Point) {
	s.writing.Lock() // An entry that is being replaced is out of its order.
	defer s.writing.Unlock()
	for _, p := range points {
		s.mu.Lock()
		if delete(s.pinned, p); pinned {
			s.pinned[p] = true
		}
		for id, e := range s.table.chain(p) {
			s.table.orderOf(id).SetClass(id, s.rank(p, e.class))
		}
		s.mu.Unlock()
	}
}

// rank is the class that eviction goes by. It needs either lock.
func (s *Store) rank(p ring.Point, class object.Class) object.Class {
	if s.pinned[p] {
		return object.Pinned
	}
	return class
}
