package store

import (
	"hash/maphash"
	"sync/atomic"
)

// hotMap finds residents by key. Writers hold Store.mu; readers hold nothing.
// While the map grows a reader may miss a key that is there, which only sends it
// on to Get.
type hotMap struct {
	seed    maphash.Seed
	buckets atomic.Pointer[[]atomic.Pointer[resident]]
	count   int
}

func (m *hotMap) init() {
	m.seed = maphash.MakeSeed()
	m.buckets.Store(new(make([]atomic.Pointer[resident], 64)))
}

func (m *hotMap) bucket(hash uint64) *atomic.Pointer[resident] {
	buckets := *m.buckets.Load()
	return &buckets[hash&uint64(len(buckets)-1)]
}

func findHot[Key string | []byte](m *hotMap, hash uint64, key Key) []*Item {
	for r := m.bucket(hash).Load(); r != nil; r = r.next.Load() {
		if r.hash == hash && r.key == string(key) {
			return r.items
		}
	}
	return nil
}

func (m *hotMap) get(key string) []*Item { return findHot(m, maphash.String(m.seed, key), key) }

// add enters a resident whose key is not in the map.
func (m *hotMap) add(r *resident) {
	r.hash = maphash.String(m.seed, r.key)
	m.link(r)
	m.count++
	if old := *m.buckets.Load(); m.count > len(old)/2 {
		m.buckets.Store(new(make([]atomic.Pointer[resident], 2*len(old))))
		for i := range old {
			for r := old[i].Load(); r != nil; {
				next := r.next.Load()
				m.link(r)
				r = next
			}
		}
	}
}

func (m *hotMap) link(r *resident) {
	bucket := m.bucket(r.hash)
	r.next.Store(bucket.Load())
	bucket.Store(r)
}

// remove leaves r.next alone, for the readers that are standing on r.
func (m *hotMap) remove(r *resident) {
	link := m.bucket(r.hash)
	for link.Load() != r {
		link = &link.Load().next
	}
	link.Store(r.next.Load())
	m.count--
}

// Hot is Get for a key that is in memory, and otherwise returns nil. It takes no
// lock and allocates nothing.
func (s *Store) Hot(key []byte) []*Item {
	hot := &s.memory.hot
	return findHot(hot, maphash.Bytes(hot.seed, key), key)
}
