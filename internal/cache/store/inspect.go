package store

import (
	"encoding/binary"
	"net/http"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// What is here looks at many objects, and so brings none of them into memory.

// headerBuffer is enough of a record to hold most headers.
const headerBuffer = 2048

// Points returns the points in use from first to last inclusive, in order, that have a key
// whose sketch passes a test. It reads no disk.
func (s *Store) Points(first, last ring.Point, test func(object.Sketch) bool) (points []ring.Point) {
	s.mu.Lock()
	pages := s.table.pages
	s.mu.Unlock()
	for _, page := range pages {
		s.mu.Lock()
		for i := range page.entries {
			if e := &page.entries[i]; e.point-first <= last-first && e.serial != 0 && test(page.sketches[i]) {
				points = append(points, e.point)
			}
		}
		s.mu.Unlock()
	}
	slices.Sort(points)
	return slices.Compact(points)
}

// SketchKeys reads, until a time, the keys that Points can't yet test. It goes in the
// order of the index, which is several times as quick as that of the ring.
func (s *Store) SketchKeys(until time.Time) {
	for buffer := make([]byte, keyBuffer); time.Now().Before(until); {
		s.mu.Lock()
		id := s.table.unsketched
		s.table.unsketched = max(id, 1) - 1
		s.mu.Unlock()
		if id == 0 {
			return
		}
		s.keyAt(id, buffer)
	}
}

// Inspect describes the variants of a key, newest first.
func (s *Store) Inspect(key string) (metas []*object.Meta) {
	items, p := s.memory.hot.get(key), ring.PointOf(key)
	for settled := items != nil; !settled; {
		s.mu.Lock()
		seen := s.snapshots(p, nil)
		s.mu.Unlock()
		s.read(seen)
		s.mu.Lock()
		items, settled = variants(key, seen), s.unchanged(p, seen)
		s.mu.Unlock()
	}
	for _, item := range items {
		metas = append(metas, item.Meta)
	}
	return metas
}

// EachKey visits the key of every variant, which it may read from the disk. visit may use the store.
func (s *Store) EachKey(visit func(key string)) {
	s.mu.Lock()
	last := s.table.ids.Last()
	s.mu.Unlock()
	buffer := make([]byte, keyBuffer)
	for id := evict.ID(1); id <= last; id++ {
		if key, ok := s.keyAt(id, buffer); ok {
			visit(key)
		}
	}
}

// EachHeader visits the key and header of every variant, unverified. visit may use the store.
func (s *Store) EachHeader(visit func(key string, h http.Header)) {
	s.mu.Lock()
	last := s.table.ids.Last()
	s.mu.Unlock()
	buffer := make([]byte, headerBuffer)
	for id := evict.ID(1); id <= last; id++ {
		if m, ok := s.frontAt(id, buffer, parseKeyAndHeader); ok {
			visit(m.key, m.header)
		}
	}
}

// front is what the first bytes of a record tell.
type front struct {
	key    string
	header http.Header
}

// parseKey reports false unless the bytes hold all of the key.
func parseKey(b []byte) (front, bool) {
	if len(b) < recordPrefix {
		return front{}, false
	}
	c := cursor{data: b, at: recordPrefix}
	return front{key: string(c.take(c.count()))}, !c.bad
}

func parseKeyAndHeader(b []byte) (front, bool) {
	if len(b) < recordPrefix {
		return front{}, false
	}
	c := cursor{data: b, at: recordPrefix}
	key, size := c.take(c.count()), c.take(4)
	if c.bad {
		return front{}, false
	}
	header, ok := new(decoder).parseHeader(c.take(int(binary.LittleEndian.Uint32(size))))
	return front{string(key), header}, ok && !c.bad
}

func (s *Store) keyAt(id evict.ID, buffer []byte) (string, bool) {
	f, ok := s.frontAt(id, buffer, parseKey)
	return f.key, ok
}

// frontAt reads as little of an entry's record as parse needs, and doesn't verify it. It
// reports false for a free entry or an unreadable record.
func (s *Store) frontAt(id evict.ID, buffer []byte, parse func([]byte) (front, bool)) (front, bool) {
	for {
		s.mu.Lock()
		e := s.table.at(id)
		r, generation, item := e.row, e.generation, s.unsaved[id]
		if e.resident != 0 {
			items := s.memory.residents[e.resident].items
			item = items[max(0, slices.IndexFunc(items, func(i *Item) bool { return i.id == id }))]
		}
		s.mu.Unlock()
		if item != nil {
			return front{item.Meta.Key, item.Meta.Header}, true
		} else if r.serial == 0 {
			return front{}, false
		}
		sh := &s.slabs.all[r.slab]
		data, _ := sh.file.readAt(buffer[:min(int64(len(buffer)), sh.size)], int64(r.slot)*sh.size)
		f, ok := parse(data)
		if !ok && int64(len(buffer)) < sh.size {
			buffer = make([]byte, sh.size)
			continue
		}
		s.mu.Lock()
		moved := e.generation != generation
		if !moved && ok {
			*s.table.sketch(id) = object.SketchOf(f.key)
		}
		s.mu.Unlock()
		if !moved {
			return f, ok
		}
	}
}
