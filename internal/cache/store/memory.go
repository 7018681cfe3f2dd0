package store

import (
	"slices"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// The memory tier ranks residents in two classes of its own. A newcomer has just
// been stored and may never be asked for again, so newcomers get little room even
// when there is plenty: a scan leaves the heap small, and the collector idle.
const (
	newcomer = object.Passive
	regular  = object.Placed
)

// memory is the tier in front of the disk, and the account of the memory budget.
// It needs Store.mu, but for reading hot.
type memory struct {
	limit     int64
	hot       hotMap
	residents []*resident // by ID
	ids       evict.IDs
	order     evict.Order
	// spooled and unsaved are the bytes that residents must make way for.
	spooled, unsaved int64
}

// resident is a key with all its variants. Any change to them replaces it.
type resident struct {
	key   string
	hash  uint64
	items []*Item
	next  atomic.Pointer[resident]
	cost  int64
	// ranked is how far eviction got in the sum of the items' hits.
	ranked uint32
	class  object.Class
}

func (r *resident) hits() (n uint32) {
	for _, item := range r.items {
		n += item.entry.hits.Load()
	}
	return n
}

func (m *memory) init(limit int64) {
	m.limit = limit
	m.hot.init()
	m.residents = make([]*resident, 1)
	m.order.Hits = func(id evict.ID) uint32 {
		if r := m.residents[id]; r.class == regular {
			return since(&r.ranked, r.hits())
		}
		return 0 // Newcomers come up in the order they came.
	}
}

func (m *memory) used() int64 { return m.order.Total() + m.spooled + m.unsaved }

// full reports whether a new resident would soon cost another its place.
func (m *memory) full() bool { return m.used() >= m.limit-m.limit/32 }

// share is the most that one key, or all spools together, may take.
func (m *memory) share() int64 { return m.limit / 4 }

// admit makes a resident of all the variants of one key, which has none now. It
// returns the variants newest first.
func (m *memory) admit(items []*Item, class object.Class) []*Item {
	var r *resident
	if first := items[0]; len(items) == 1 && first.alone[0] == nil { // Readers may still be in a used home.
		first.alone[0] = first
		r, first.home.items = &first.home, first.alone[:]
	} else {
		r = &resident{items: sortNewestFirst(slices.Clone(items))}
	}
	r.key, r.class = items[0].Meta.Key, class
	for _, item := range items {
		r.cost += item.cost()
	}
	if r.cost > m.share() {
		return r.items
	}
	r.ranked = r.hits()
	for class == newcomer && m.order.Bytes(newcomer) > max(m.limit/16, 1<<20) {
		m.evict()
	}
	m.trim(r.cost)
	id := m.ids.Take()
	if int(id) == len(m.residents) {
		m.residents = append(m.residents, nil)
	}
	m.residents[id] = r
	for _, item := range items {
		item.entry.resident = id
	}
	m.hot.add(r)
	m.order.Add(id, r.hash, r.cost, class)
	return r.items
}

// remove takes the key of an entry out of memory, if it is there.
func (m *memory) remove(e *entry) {
	if id := e.resident; id != 0 {
		m.order.Remove(id)
		m.forget(id)
	}
}

func (m *memory) forget(id evict.ID) {
	r := m.residents[id]
	for _, item := range r.items {
		item.entry.resident = 0
	}
	m.hot.remove(r)
	m.residents[id] = nil
	m.ids.Release(id)
}

// trim evicts residents until there is room for size more bytes. The shares of
// spools and unsaved objects leave enough for that.
func (m *memory) trim(size int64) {
	for m.used()+size > m.limit && m.order.Len() > 0 {
		m.evict()
	}
}

// evict removes the next resident, unless that is a newcomer who has had a hit.
func (m *memory) evict() {
	id, _ := m.order.Evict(regular)
	if r := m.residents[id]; r.class == newcomer && r.hits() != r.ranked {
		r.class = regular
		m.order.AddToMain(id, r.hash, r.cost, regular)
	} else {
		m.forget(id)
	}
}

// reserve takes size bytes for a spool, or gives them back if size is negative.
func (s *Store) reserve(size int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := &s.memory
	if m.spooled+size > m.share() {
		return false
	}
	m.trim(size)
	m.spooled += size
	return true
}

// promote decides whether an item's blob is now read into memory, and if so
// charges for it. Loading costs several times as much as sending the file, so
// unless memory is plentiful a body has to earn it by being read often. A large
// one, such as a slice that one peer fetches once, always needs a second read.
func (s *Store) promote(item *Item) bool {
	const often, large = 64, 4 << 20
	size := item.Meta.Length
	if size > verifyWhole || size > s.memory.share() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	m, id := &s.memory, item.entry.resident
	r := m.residents[id]
	if r == nil || item.promoted || !slices.Contains(r.items, item) || r.cost+size > m.share() {
		return false
	}
	if item.reads++; item.reads == 1 && size >= large || item.reads < often && m.used()+size > m.limit-m.share() {
		return false
	}
	if m.trim(size); m.residents[id] != r {
		return false
	}
	item.promoted = true
	r.cost += size
	m.order.Resize(id, r.cost)
	return true
}
