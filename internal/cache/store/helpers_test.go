package store

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

func open(t testing.TB, cfg Config) *Store {
	t.Helper()
	if cfg.Dir == "" {
		cfg.Dir = t.TempDir()
	}
	s, err := Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

func reopen(t testing.TB, s *Store) *Store {
	t.Helper()
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	return open(t, s.cfg)
}

func keyOf(n int) string { return fmt.Sprint("http://example.org/objects/", n) }

// metaFor describes the body that bodyFor makes of it.
func metaFor(key string, version uint64, length int) *object.Meta {
	return &object.Meta{
		Key: key, Status: http.StatusOK, Version: version, Length: int64(length), Asked: object.Instant(version),
		Header: http.Header{
			"Cache-Control": {"public, max-age=3600"},
			"Content-Type":  {"application/octet-stream"},
			"Date":          {"Mon, 02 Jan 2006 15:04:05 GMT"},
			"Etag":          {`"5f3c2a1b-400"`},
			"Last-Modified": {"Mon, 02 Jan 2006 15:04:05 GMT"},
		},
	}
}

var noise = sync.OnceValue(func() []byte {
	b := make([]byte, 21*mib)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
})

func bodyFor(m *object.Meta) []byte {
	start := int64((m.Version*7919 + uint64(checksum(0, []byte(m.Key+m.Variant)))) % mib)
	return noise()[start : start+m.Length]
}

func put(t testing.TB, s *Store, m *object.Meta, class object.Class) *Item {
	t.Helper()
	item, err := s.Put(m, bodyFor(m), class)
	if err != nil {
		t.Fatalf("storing %d bytes under %s: %v", m.Length, m.Key, err)
	}
	return item
}

func readAll(item *Item) ([]byte, error) {
	body, err := item.Open()
	if err != nil {
		return nil, err
	}
	defer body.Close()
	data := make([]byte, item.Meta.Length)
	_, err = io.ReadFull(io.NewSectionReader(body, 0, item.Meta.Length), data)
	return data, err
}

// has reports whether a key can be read, and fails the test on a wrong byte.
func has(t testing.TB, s *Store, key string) bool {
	t.Helper()
	items := s.Get(key)
	for _, item := range items {
		data, err := readAll(item)
		if err != nil {
			return false
		}
		if item.Meta.Key != key || !bytes.Equal(data, bodyFor(item.Meta)) {
			t.Errorf("%s has the wrong body", key)
		}
	}
	return len(items) > 0
}

// du is the larger of what du reports with and without --apparent-size.
func du(t testing.TB, dir string) (size int64) {
	t.Helper()
	err := filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		var allocated int64
		if blocks := reflect.ValueOf(info.Sys()).Elem().FieldByName("Blocks"); blocks.IsValid() {
			allocated = blocks.Int() * 512
		}
		size += max(allocated, info.Size())
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return size
}

func flipBit(t testing.TB, path string, offset int64) {
	t.Helper()
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	var b [1]byte
	if _, err := f.ReadAt(b[:], offset); err != nil {
		t.Fatal(err)
	}
	b[0] ^= 1 << (offset % 8)
	if _, err := f.WriteAt(b[:], offset); err != nil {
		t.Fatal(err)
	}
}

// faultyDisk is a Config.Fault that a test switches.
type faultyDisk struct{ full, readOnly atomic.Bool }

func (d *faultyDisk) fault(grows bool) error {
	if d.readOnly.Load() {
		return syscall.EROFS
	} else if grows && d.full.Load() {
		return syscall.ENOSPC
	}
	return nil
}

// audit recounts what the store keeps running totals of. No spool may be open.
func audit(t testing.TB, s *Store) {
	t.Helper()
	s.writing.Lock()
	defer s.doneWriting()
	s.mu.Lock()
	defer s.mu.Unlock()
	var count, bodies, charges, blobs, unsaved, idle, stuck, resident int64
	for id := evict.ID(1); id <= s.table.ids.Last(); id++ {
		e := s.table.at(id)
		if e.serial == 0 {
			continue
		}
		count, bodies, charges = count+1, bodies+e.length, charges+e.charge()
		if e.slab == noSlab {
			unsaved += s.unsaved[id].size
		} else if s.slabs.all[e.slab].owners[e.slot] != id {
			t.Fatalf("entry %d does not own its slot", id)
		}
		if e.inBlob() {
			blobs += footprint(e.length)
		}
	}
	for n := range s.slabs.all {
		for _, owner := range s.slabs.all[n].owners {
			if owner == 0 {
				idle += s.slabs.all[n].size
			}
		}
	}
	for _, b := range s.blobs.stuck {
		stuck += b.footprint
	}
	for _, r := range s.memory.residents {
		if r == nil {
			continue
		}
		for _, item := range r.items {
			if resident += item.cost(); !item.stored() {
				t.Fatalf("%s is in memory and not in the table", r.key)
			}
		}
	}
	for name, pair := range map[string][2]int64{
		"objects":        {count, int64(s.table.count)},
		"ranked objects": {count, int64(s.table.saved.Len() + s.table.unsaved.Len())},
		"bodies":         {bodies, s.table.bodies},
		"charges":        {charges, s.table.saved.Total()},
		"blobs":          {blobs, s.blobs.stored},
		"loose blobs":    {stuck, s.blobs.loose},
		"promises":       {0, s.blobs.promised},
		"holes":          {idle, s.slabs.idle},
		"unsaved":        {unsaved, s.memory.unsaved},
		"residents":      {resident, s.memory.order.Total()},
		"spools":         {0, s.memory.spooled},
	} {
		if pair[0] != pair[1] {
			t.Fatalf("%s: counted %d, the store says %d", name, pair[0], pair[1])
		}
	}
	if size := du(t, s.cfg.Dir); size > s.cfg.Disk || s.used() > s.cfg.Disk || s.memory.used() > s.cfg.Memory {
		t.Fatalf("du %d and %d accounted of %d; memory %d of %d", size, s.used(), s.cfg.Disk, s.memory.used(), s.cfg.Memory)
	}
}
