package store

import (
	"iter"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const pageSize = 128

// table is the index in memory. It holds no key and next to no pointers, so an
// object costs little and the garbage collector nothing.
type table struct {
	pages []*page
	ids   evict.IDs
	first map[ring.Point]evict.ID
	// saved ranks the objects on disk by their charge; unsaved ranks those that
	// are only in memory by their cost there.
	saved, unsaved evict.Order
	count          int
	bodies         int64
	// unsketched is the last ID that may lack a sketch.
	unsketched evict.ID
}

// page never moves, so that an Item can count hits in it without a lock.
type page struct {
	entries [pageSize]entry
	// sketches are of the entries' keys. After a start each is zero, until its key is read.
	sketches [pageSize]object.Sketch
	// hit is set after a hit on any of the entries, and cleared by DrainHits.
	hit atomic.Bool
}

type entry struct {
	row
	// life changes when the ID is freed, so that an Item can tell without a lock
	// that its hits would go to another object.
	life atomic.Uint32
	// hits only rises, and wraps. DrainHits and eviction each note how far they got.
	hits, drained atomic.Uint32
	ranked        uint32
	// verified is the stamp at which the whole blob last matched its checksums.
	verified atomic.Uint32
	// generation changes whenever the slot may be written over. A reader that finds
	// it unchanged after reading the slot has read this entry's record.
	generation uint32
	next       evict.ID // at the same point
	resident   evict.ID // in the memory tier, or zero
}

func (t *table) init(capacity int) {
	t.first = make(map[ring.Point]evict.ID, capacity)
	t.saved.Hits = func(id evict.ID) uint32 {
		e := t.at(id)
		return since(&e.ranked, e.hits.Load())
	}
	t.unsaved.Hits = t.saved.Hits
}

// since moves a mark up to a counter's value, and returns the distance.
func since(mark *uint32, now uint32) uint32 {
	n := now - *mark
	*mark = now
	return n
}

func (t *table) at(id evict.ID) *entry { return &t.pages[id/pageSize].entries[id%pageSize] }

func (t *table) sketch(id evict.ID) *object.Sketch {
	return &t.pages[id/pageSize].sketches[id%pageSize]
}

// chain yields the entries at a point. The one yielded may be removed.
func (t *table) chain(p ring.Point) iter.Seq2[evict.ID, *entry] {
	return func(yield func(evict.ID, *entry) bool) {
		for id := t.first[p]; id != 0; {
			e := t.at(id)
			next := e.next
			if !yield(id, e) {
				return
			}
			id = next
		}
	}
}

// take returns the ID of a free entry.
func (t *table) take() evict.ID {
	id := t.ids.Take()
	if int(id/pageSize) == len(t.pages) {
		t.pages = append(t.pages, new(page))
	}
	return id
}

// set fills in a taken entry, or replaces one by another at the same point. A new
// one joins the end of its chain, so that a scan by ID meets each point once.
func (t *table) set(id evict.ID, r row) {
	e := t.at(id)
	if e.serial == 0 {
		t.count++
		e.ranked = e.hits.Load()
		e.drained.Store(e.ranked)
		if last := t.first[r.point]; last == 0 {
			t.first[r.point] = id
		} else {
			for t.at(last).next != 0 {
				last = t.at(last).next
			}
			t.at(last).next = id
		}
	}
	t.bodies += r.length - e.length
	e.row = r
	e.generation++
}

func (t *table) relocate(id evict.ID, slot uint32) {
	e := t.at(id)
	e.slot = slot
	e.generation++
}

// remove frees an entry that has left its order.
func (t *table) remove(id evict.ID) {
	e := t.at(id)
	switch first := t.first[e.point]; {
	case first != id:
		for t.at(first).next != id {
			first = t.at(first).next
		}
		t.at(first).next = e.next
	case e.next != 0:
		t.first[e.point] = e.next
	default:
		delete(t.first, e.point)
	}
	t.count--
	t.bodies -= e.length
	e.row, e.next = row{}, 0
	e.generation++
	e.life.Add(1)
	t.ids.Release(id)
}

// orderOf returns the order that ranks an entry.
func (t *table) orderOf(id evict.ID) *evict.Order {
	if t.at(id).slab == noSlab {
		return &t.unsaved
	}
	return &t.saved
}
