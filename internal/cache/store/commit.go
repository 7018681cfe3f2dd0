package store

import (
	"fmt"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// draft is an object about to enter the table.
type draft struct {
	record
	class object.Class
	// body is the whole body, if inMemory.
	body     []byte
	inMemory bool
	// spool has a new blob, unless blobErr says why it could not be written.
	spool   *Spool
	blobErr error
	// refreshes is the item whose body this is.
	refreshes *Item

	point ring.Point
	// old is the entry to replace. It is kept out of its order, so that making
	// room cannot evict it and readers find one version or the other at all times.
	old  evict.ID
	item *Item
}

func withLength(meta *object.Meta, length int64) *object.Meta {
	if meta.Length == length {
		return meta
	}
	measured := *meta
	measured.Length = length
	return &measured
}

// Refresh gives an item new metadata, for the same key, and keeps its body and
// class. It fails with ErrGone if the body has left the store.
func (s *Store) Refresh(old *Item, meta *object.Meta) (*Item, error) {
	if meta.Key != old.Meta.Key {
		return nil, fmt.Errorf("cannot refresh %q as %q", old.Meta.Key, meta.Key)
	}
	d := draft{record: record{serial: old.serial, meta: withLength(meta, old.Meta.Length), payload: old.sums}, refreshes: old}
	if d.body, d.inMemory = old.Bytes(); old.Meta.Length <= packLimit {
		d.payload = d.body
	}
	return s.commit(&d)
}

func (s *Store) commit(d *draft) (*Item, error) {
	d.point = ring.PointOf(d.meta.Key)
	s.writing.Lock()
	defer s.doneWriting()
	if s.closed {
		return nil, ErrClosed
	}
	// Encoding under the lock keeps a queue behind a slow disk from holding a buffer each.
	data, metaSize, err := d.encode(s.encoded)
	if err != nil {
		return nil, err
	}
	s.encoded, d.item = data, s.newItem(d.record, metaSize, d.held(metaSize))
	if d.inMemory {
		d.item.give(d.body)
	}
	siblings := s.current(d.meta.Key, d.point)
	if d.refreshes != nil {
		if !d.refreshes.stored() {
			return nil, ErrGone
		}
		d.class = d.refreshes.entry.class
	}
	d.class = s.written(d.point, d.class)
	if err := s.displace(d, siblings); err != nil {
		return nil, s.refusal(err)
	}
	id, r, err := s.write(d, data)
	if isDiskError(err) && d.inMemory {
		id, r, err = s.keepUnsaved(d)
	}
	if err != nil {
		s.abandon(d)
		return nil, s.refusal(err)
	}
	s.publish(d, id, r, siblings)
	return d.item, nil
}

// held is the memory behind the draft's payload and body.
func (d *draft) held(metaSize int) int {
	held := cap(d.body)
	if d.meta.Length > packLimit {
		held += cap(d.payload)
	}
	if d.refreshes != nil {
		held += metaSize // The payload may lie in the buffer of the old record.
	}
	return held
}

// displace chooses the entry that the draft replaces.
func (s *Store) displace(d *draft, siblings []*Item) error {
	if d.refreshes != nil {
		d.old = d.refreshes.id
	}
	for _, item := range siblings {
		if item.Meta.Variant != d.meta.Variant || item.id == d.old {
			continue
		}
		if d.old == 0 {
			d.old = item.id
		} else {
			_ = s.drop(item.id) // The repair timer finishes what the disk refuses.
		}
	}
	if d.old == 0 && len(siblings) >= MaxVariants {
		for _, item := range siblings {
			if item.entry.class <= d.class {
				d.old = item.id
			}
		}
		if d.old == 0 {
			return ErrNoRoom
		}
	}
	if d.old != 0 {
		s.mu.Lock()
		s.table.orderOf(d.old).Remove(d.old)
		s.mu.Unlock()
	}
	return nil
}

// borrowsBlob reports whether the draft cannot be stored without the old entry.
func (d *draft) borrowsBlob() bool { return d.refreshes != nil && d.meta.Length > packLimit }

// abandon drops the old entry of a draft that cannot replace it in one step, since
// it is out of date either way. One whose blob the draft needs is put back instead.
func (s *Store) abandon(d *draft) {
	if d.old == 0 {
		return
	}
	if e := s.table.at(d.old); d.borrowsBlob() && e.slab != noSlab {
		s.mu.Lock()
		s.table.saved.AddToMain(d.old, uint64(d.point), e.charge(), s.rank(d.point, e.class))
		s.mu.Unlock()
	} else {
		_ = s.dropUnranked(d.old) // The repair timer finishes what the disk refuses.
	}
	d.old = 0
}

// publish shows the object to readers, and then frees what it replaces.
func (s *Store) publish(d *draft, id evict.ID, r row, siblings []*Item) {
	s.mu.Lock()
	class := newcomer
	if hot := s.memory.hot.get(d.meta.Key); hot != nil {
		class = s.memory.residents[hot[0].entry.resident].class
		s.memory.remove(hot[0].entry)
	}
	items := []*Item{d.item}
	for _, item := range siblings {
		if item.stored() && item.id != id {
			items = append(items, item)
		}
	}
	old := s.table.at(id).row
	s.forgetUnsaved(id)
	s.table.set(id, r)
	*s.table.sketch(id) = object.SketchOf(d.meta.Key)
	d.item.bind(id)
	size := r.charge()
	if r.slab == noSlab {
		size = d.item.size
		s.memory.trim(size)
		s.memory.unsaved += size
		s.unsaved[id] = d.item
	}
	if order := s.table.orderOf(id); d.old != 0 {
		order.AddToMain(id, uint64(r.point), size, s.rank(r.point, r.class))
	} else {
		order.Add(id, uint64(r.point), size, s.rank(r.point, r.class))
	}
	s.memory.admit(items, class)
	s.mu.Unlock()
	if old.serial != 0 && old.slab != noSlab {
		_ = s.freeSlot(old, r.serial) // The repair timer finishes what the disk refuses.
	}
}
