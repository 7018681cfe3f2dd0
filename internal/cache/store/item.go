package store

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// Item is one stored variant. It may outlive the object's stay in the store.
type Item struct {
	Meta *object.Meta
	// Memo is for the caller to keep what it derives from Meta. The memory budget
	// allows for about the size of the header.
	Memo atomic.Value

	// home, alone and given are here so that the usual resident, with one variant,
	// is one allocation: a hit has fewer pointers to chase, and so has the collector.
	home  resident
	alone [1]*Item
	given []byte
	body  atomic.Pointer[[]byte] // to given, or to a blob that was loaded later

	entry  *entry
	page   *page
	life   uint32
	id     evict.ID
	store  *Store
	serial uint64

	sums         sums // of a blob
	verification atomic.Pointer[verification]
	// size is the memory that the item held when it was made. promoted is set once the
	// blob is to join it, and reads counts the Opens until then. Both need Store.mu.
	size     int64
	reads    uint32
	promoted bool
}

// newItem makes the item for a record. metaSize is the record's length without
// the payload, and held is the size of the buffers that the item will keep alive.
func (s *Store) newItem(r record, metaSize, held int) *Item {
	// The structs and an empty map, then each field's place in the map, and the text
	// both in Meta and in Memo. All but the body counts double: it is full of pointers,
	// and a collector without that much room to spare would never stop marking them.
	const fixed, perField = 1100, 96
	item := s.fillItem(new(Item), r)
	item.size = int64(2*(fixed+perField*(len(r.meta.Header)+len(r.meta.Selecting))+2*metaSize) + held)
	return item
}

func (s *Store) fillItem(item *Item, r record) *Item {
	item.Meta, item.store, item.serial = r.meta, s, r.serial
	if r.meta.Length > packLimit {
		item.sums = r.payload
	} else {
		item.give(r.payload)
	}
	return item
}

// give sets the body of an item that is not yet shared.
func (i *Item) give(body []byte) {
	i.given = slices.Clip(body)
	i.body.Store(&i.given)
}

// bind ties an item to its entry, under either of the store's locks.
func (i *Item) bind(id evict.ID) {
	i.id, i.page = id, i.store.table.pages[id/pageSize]
	i.entry = &i.page.entries[id%pageSize]
	i.life = i.entry.life.Load()
}

// stored reports, under either of the store's locks, whether the body is still there.
func (i *Item) stored() bool { return i.entry.serial == i.serial }

func (i *Item) cost() int64 {
	if i.promoted {
		return i.size + i.Meta.Length
	}
	return i.size
}

// Bytes returns the verified body if it is in memory, as one of up to 64 KiB
// always is. The caller must not change it.
func (i *Item) Bytes() ([]byte, bool) {
	if body := i.body.Load(); body != nil {
		return *body, true
	}
	return nil, false
}

// Past exactHits since the last DrainHits, an object's hits are sampled: one in hitSample
// counts for that many. Cores that all serve one object would else queue for its counter.
const exactHits, hitSample = 4096, 64

// Hit counts a query, for eviction and for DrainHits. It takes no lock.
func (i *Item) Hit() {
	if i.entry.life.Load() != i.life {
		return
	}
	if e := i.entry; e.hits.Load()-e.drained.Load() < exactHits {
		e.hits.Add(1)
	} else if rand.Uint32N(hitSample) == 0 {
		e.hits.Add(hitSample)
	}
	if !i.page.hit.Load() {
		i.page.hit.Store(true)
	}
}

func sortNewestFirst(items []*Item) []*Item {
	slices.SortFunc(items, func(a, b *Item) int {
		return cmp.Or(cmp.Compare(b.Meta.Asked, a.Meta.Asked), cmp.Compare(b.serial, a.serial))
	})
	return items
}
