package store

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// firstSerial is below the clock's reading on any day since 2007.
const firstSerial = 1 << 60

// load reads the index and the folder's names, and no record. It then brings the
// folder into line: without what a crash left behind, and within the budget.
func (s *Store) load() error {
	names, directory, err := s.folder.list()
	if err != nil {
		return s.unreadable(err)
	}
	orphans, err := s.openFiles(names)
	if err != nil {
		return s.unreadable(err)
	}
	rows, err := s.readIndex()
	if err != nil {
		return err
	}
	if directory > max(s.cfg.Disk/2, 4*block) && s.discardFolder(orphans) {
		s.log.Warn("emptied the cache, because its directory alone would fill the new disk budget")
		s.index.file, s.slabs = s.folder.file(indexName), newSlabs(s.folder)
		s.index.behind, rows, orphans, directory = true, nil, nil, 0
	}
	s.blobs.files = len(orphans)
	s.blobs.directory = max(directory, block)
	s.enter(rows, s.choose(rows, orphans))
	s.table.unsketched = s.table.ids.Last()
	s.slabs.findHoles()
	for serial := range orphans {
		s.sweep(serial)
	}
	s.blobs.directory = max(s.blobs.directory, directoryFor(s.blobs.files))

	// A disk that refuses these leaves a store that serves what it has.
	if err = s.catchUp(); err == nil {
		err = s.makeRoom(object.Placed, func() int64 { return 0 })
	}
	if err != nil && !errors.Is(err, ErrNoRoom) {
		s.failed(err)
	}
	return nil
}

func (s *Store) unreadable(err error) error {
	return fmt.Errorf("cannot read the cache: %w; give this user access to %s, or delete it to start empty", err, s.cfg.Dir)
}

// openFiles opens the index and the slabs, and returns the serials of the blobs.
func (s *Store) openFiles(names []string) (map[uint64]bool, error) {
	files := map[string]*file{indexName: s.index.file}
	for n := range s.slabs.all {
		files[s.slabs.all[n].file.name] = s.slabs.all[n].file
	}
	serials := make(map[uint64]bool, len(names))
	newest := max(uint64(max(object.Now(), 0)), firstSerial)
	for _, name := range names {
		if serial, ok := parseBlobName(name); ok {
			serials[serial] = true
			newest = max(newest, serial)
		} else if f := files[name]; f != nil {
			if err := f.open(); err != nil {
				return nil, err
			}
		}
	}
	s.serial.Store(newest)
	for n := range s.slabs.all {
		sh := &s.slabs.all[n]
		sh.owners = make([]evict.ID, (sh.file.size+sh.size-1)/sh.size)
	}
	return serials, nil
}

// readIndex returns the intact rows in use, in the file's order.
func (s *Store) readIndex() ([]row, error) {
	rows := make([]row, 0, s.index.file.size/rowSize)
	buffer, damaged := make([]byte, min(s.index.file.size, 1<<20)), 0
	s.index.behind = true
	for offset := int64(0); offset < s.index.file.size; offset += int64(len(buffer)) {
		data, err := s.index.file.readAt(buffer, offset)
		if err != nil {
			return nil, s.unreadable(err)
		}
		if offset == 0 {
			if version, foreign := foreignFormat(data); foreign {
				return nil, fmt.Errorf("the cache in %s has format %q and this version of cobweb reads format %d; run the version that wrote it, or delete that folder to start empty", s.cfg.Dir, version, format)
			}
			s.index.behind = !sealed(data)
			data = data[min(rowSize, len(data)):]
		}
		for b := range slices.Chunk(data, rowSize) {
			if r, ok := parseRow(b); !ok {
				damaged++
			} else if r.serial != 0 {
				rows = append(rows, r)
			}
		}
	}
	if damaged > 0 {
		s.counts.damaged.Add(uint64(damaged))
		s.log.Warn("dropped damaged entries from the cache's index", "count", damaged)
	}
	return rows, nil
}

// choose returns the positions of the rows to keep, the most deserving first, and
// takes their blobs out of orphans. A row must point at data that exists and that
// no other has claimed; after a power cut, or a crash in a rewrite, it may not.
func (s *Store) choose(rows []row, orphans map[uint64]bool) []int32 {
	ranking, ranks := make([]int32, len(rows)), make([]object.Class, len(rows))
	for i, r := range rows {
		if ranking[i], ranks[i] = int32(i), r.class; s.cfg.Pinned[r.point] {
			ranks[i] = object.Pinned
		}
	}
	slices.SortFunc(ranking, func(i, j int32) int {
		a, b := &rows[i], &rows[j]
		return cmp.Or(cmp.Compare(ranks[j], ranks[i]), cmp.Compare(b.serial, a.serial), cmp.Compare(i, j))
	})
	room := diskLimit(s.cfg.Disk) - s.blobs.directory
	chosen := ranking[:0]
	for _, i := range ranking {
		r := rows[i]
		owners := s.slabs.all[r.slab].owners
		if int64(r.slot) >= int64(len(owners)) || owners[r.slot] != 0 || r.inBlob() && !orphans[r.serial] {
			continue
		}
		if r.charge()+rowSize > room || len(chosen) == maxObjects(s.cfg.Disk) {
			s.counts.evicted.Add(1)
			continue
		}
		room -= r.charge() + rowSize
		owners[r.slot] = evict.ID(i + 1) // A claim, until enter has the real ID.
		if r.inBlob() {
			delete(orphans, r.serial)
		}
		chosen = append(chosen, i)
	}
	return chosen
}

// enter fills the table with the chosen rows, closing the gaps between them.
func (s *Store) enter(rows []row, chosen []int32) {
	s.table.init(len(chosen))
	ids := make([]evict.ID, len(rows))
	for i, r := range rows {
		owners := s.slabs.all[r.slab].owners
		if int64(r.slot) >= int64(len(owners)) || owners[r.slot] != evict.ID(i+1) {
			continue
		}
		ids[i] = s.table.take()
		owners[r.slot] = ids[i]
		s.table.set(ids[i], r)
		if r.inBlob() {
			s.blobs.stored += footprint(r.length)
		}
		s.serial.Store(max(s.serial.Load(), r.serial))
	}
	for _, i := range slices.Backward(chosen) {
		r := rows[i]
		if s.cfg.Pinned[r.point] {
			s.pinned[r.point] = true
		}
		s.table.saved.AddToMain(ids[i], uint64(r.point), r.charge(), s.rank(r.point, r.class))
	}
	s.index.behind = s.index.behind || s.index.file.size != int64(len(chosen)+1)*rowSize
}

// sweep removes a blob that no row names.
func (s *Store) sweep(serial uint64) {
	b := looseBlob{serial: serial}
	if info, err := os.Lstat(s.folder.pathOf(blobName(serial))); err == nil {
		b.footprint = footprint(info.Size())
	}
	s.blobs.loose += b.footprint
	_ = s.removeBlob(b) // It is tried again later.
}

// discardFolder removes the store's files and, if nothing else is there, the
// folder, which is the only way to shrink a directory. It reports false if the
// disk takes no changes.
func (s *Store) discardFolder(serials map[uint64]bool) bool {
	if s.folder.remove(indexName) != nil {
		return false
	}
	// With the index gone, whatever fails here is swept away at the next start.
	_ = s.closeFiles()
	for n := range s.slabs.all {
		_ = s.folder.remove(s.slabs.all[n].file.name)
	}
	for serial := range serials {
		_ = s.folder.remove(blobName(serial))
	}
	if info, err := os.Lstat(s.folder.path); err == nil && info.IsDir() { // Not a link to one.
		_ = os.Remove(s.folder.path)
	}
	return true
}
