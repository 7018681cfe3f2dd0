package store

import (
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// A pin is not written to the index, where the entry has a class that every release knows.
// So a release without pins finds an ordinary cache.

// Pin keeps whatever is at some points, now or later, from being evicted, or lets it go.
func (s *Store) Pin(pinned bool, points ...ring.Point) {
	s.writing.Lock()
	defer s.doneWriting()
	for _, p := range points {
		s.mu.Lock()
		if delete(s.pinned, p); pinned {
			s.pinned[p] = true
		}
		s.mu.Unlock()
		for id, e := range s.table.chain(p) {
			s.setClass(id, e.class)
		}
	}
}

// written is the class that goes into a row. It needs either lock.
func (s *Store) written(p ring.Point, class object.Class) object.Class {
	if s.pinned[p] {
		return max(class, object.Passive)
	}
	return class
}

// rank is the class that eviction goes by. It needs either lock.
func (s *Store) rank(p ring.Point, class object.Class) object.Class {
	if s.pinned[p] {
		return object.Pinned
	}
	return class
}
