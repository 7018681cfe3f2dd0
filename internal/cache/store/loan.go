package store

import (
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// admitEvery is how many hits from disk earn an object its place in a full memory tier.
// Letting in every one would push out others that are asked for as often, and leave the
// collector a whole object to free for each hit.
const admitEvery = 16

// earned reports whether the next hit lets an entry in. The count may move in steps.
func (e *entry) earned() bool {
	hits := e.hits.Load()
	return (hits+1)%admitEvery == 0 || hits-e.drained.Load() >= exactHits
}

// Loan is room for an object that is read from disk for one reply. The zero Loan is ready.
type Loan struct {
	item    Item
	items   [1]*Item
	decoder decoder
}

// Holds reports whether an item is in the loan, and so good only until that is used again.
// The item's strings last; its Meta, header and body don't.
func (l *Loan) Holds(item *Item) bool { return item == &l.item }

// Borrow is Get for a key that Hot did not find. It may answer with an item in the loan.
func (s *Store) Borrow(key string, l *Loan) []*Item {
	p := ring.PointOf(key)
	var space [2]snapshot
	s.mu.Lock()
	seen := s.snapshots(p, space[:0])
	lend := len(seen) == 1 && seen[0].item == nil && s.memory.full() && !s.table.at(seen[0].id).earned()
	s.mu.Unlock()
	if len(seen) == 0 {
		return nil
	}
	if lend {
		if r, err := s.readRecord(seen[0].row, &l.decoder); err == nil && r.meta.Key == key {
			l.item = Item{}
			l.items[0], seen[0].item = &l.item, s.fillItem(&l.item, r)
			s.mu.Lock()
			lend = s.unchanged(p, seen)
			s.mu.Unlock()
			if lend {
				return l.items[:]
			}
		}
	}
	return s.Get(key)
}
