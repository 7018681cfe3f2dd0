package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

func TestBodiesOfEverySizeSurviveARestart(t *testing.T) {
	sizes := []int{0, 1, kib, packLimit, packLimit + 1, sumBlock, sumBlock + 1, 3 * mib}
	for _, memory := range []int64{0, 64 * mib} {
		s := open(t, Config{Disk: 32 * mib, Memory: memory})
		for n, size := range sizes {
			put(t, s, metaFor(keyOf(n), 1, size), object.Passive)
		}
		for range 2 {
			for n, size := range sizes {
				if !has(t, s, keyOf(n)) {
					t.Errorf("memory %d: the body of %d bytes is missing", memory, size)
				}
			}
			audit(t, s)
			s = reopen(t, s)
		}
	}
}

func TestMetadataKeepsEveryByte(t *testing.T) {
	want := &object.Meta{
		Key: "http://example.org/\xff" + strings.Repeat("k", 9000), Variant: "\xfe", Status: 203,
		Header:    http.Header{"Content-Disposition": {"caf\xe9", ""}, "Link": {strings.Repeat("x", 200*kib)}},
		Selecting: http.Header{"Accept": {"\x80"}}, Trailer: http.Header{"Digest": {"\xc3("}},
		Whole: 1 << 40, Version: 7, Born: 1, Asked: 2, Local: true,
		Source: netip.MustParseAddr("2001:db8::1"), Certificate: []byte{1, 2},
	}
	s := open(t, Config{Disk: mib})
	put(t, s, want, object.Placed)
	s = reopen(t, s)
	if items := s.Get(want.Key); len(items) != 1 || !reflect.DeepEqual(items[0].Meta, want) {
		t.Fatalf("got %d items, or other metadata", len(items))
	}
	if keys := s.Keys(ring.PointOf(want.Key)); !slices.Equal(keys, []string{want.Key}) {
		t.Errorf("Keys returned %d keys, or another one", len(keys))
	}
}

func TestVariantsAreLimitedAndNewestFirst(t *testing.T) {
	s := open(t, Config{Disk: mib, Memory: mib})
	for n := 1; n <= MaxVariants+5; n++ {
		m := metaFor(keyOf(0), uint64(n), 10)
		m.Variant = fmt.Sprint(n)
		put(t, s, m, object.Placed)
	}
	if _, err := s.Put(metaFor(keyOf(0), 99, 0), nil, object.Passive); !errors.Is(err, ErrNoRoom) {
		t.Errorf("a passive variant among placed ones: %v", err)
	}
	items := reopen(t, s).Get(keyOf(0))
	if len(items) != MaxVariants || items[0].Meta.Version != MaxVariants+5 || items[MaxVariants-1].Meta.Version != 6 {
		t.Fatalf("got %d variants, from version %d", len(items), items[0].Meta.Version)
	}
}

func TestKeysThatShareAPointStayApart(t *testing.T) {
	s := open(t, Config{Disk: mib, Memory: mib})
	item := put(t, s, metaFor(keyOf(1), 1, 10), object.Passive)
	forged := item.entry.row
	forged.point = ring.PointOf(keyOf(2))
	if err := s.writeRow(item.id, forged); err != nil {
		t.Fatal(err)
	}
	s = reopen(t, s)
	if s.Get(keyOf(2)) != nil {
		t.Fatal("got another key's object")
	}
	put(t, s, metaFor(keyOf(2), 1, 20), object.Passive)
	if !has(t, s, keyOf(2)) || s.Remove(keyOf(2), 1) != 1 || s.Stats().Objects != 1 {
		t.Error("the two keys were not kept apart")
	}
}

func TestAHitAllocatesNothing(t *testing.T) {
	s := open(t, Config{Disk: mib, Memory: mib})
	key := []byte(keyOf(1) + strings.Repeat("/long", 20))
	put(t, s, metaFor(string(key), 1, kib), object.Passive)
	s.mu.Lock() // Nor does it take a lock.
	defer s.mu.Unlock()
	if n := testing.AllocsPerRun(100, func() {
		item := s.Hot(key)[0]
		item.Hit()
		item.Bytes()
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestDrainHitsReportsEachHitOnce(t *testing.T) {
	s := open(t, Config{Disk: mib})
	drain := func() map[ring.Point]uint32 {
		got := map[ring.Point]uint32{}
		s.DrainHits(func(p ring.Point, hits uint32) { got[p] += hits })
		return got
	}
	removed := put(t, s, metaFor(keyOf(0), 1, 1), object.Passive)
	removed.Hit()
	s.Drop(removed)
	put(t, s, metaFor(keyOf(1), 1, 1), object.Passive) // It takes over the entry.
	removed.Hit()
	put(t, s, metaFor(keyOf(2), 1, 1), object.Passive).Hit()
	put(t, s, metaFor(keyOf(2), 2, 1), object.Passive).Hit()
	if got := drain(); !maps.Equal(got, map[ring.Point]uint32{ring.PointOf(keyOf(2)): 2}) {
		t.Errorf("got %v", got)
	}
	if got := drain(); len(got) != 0 {
		t.Errorf("the second call got %v", got)
	}
}

func TestAnOpenBodyOutlivesItsObject(t *testing.T) {
	s := open(t, Config{Disk: 8 * mib})
	m := metaFor(keyOf(1), 1, 2*mib)
	item := put(t, s, m, object.Passive)
	body, err := item.Open()
	if err != nil {
		t.Fatal(err)
	}
	defer body.Close()
	s.Drop(item)
	f, offset, ok := body.File()
	if !ok {
		t.Fatal("a verified blob has no file")
	}
	if data, err := io.ReadAll(io.NewSectionReader(f, offset, m.Length)); err != nil || !bytes.Equal(data, bodyFor(m)) {
		t.Errorf("read %d bytes, error %v", len(data), err)
	}
	if _, err := item.Open(); !errors.Is(err, ErrGone) {
		t.Errorf("opening again: %v", err)
	}
	if _, err := s.Refresh(item, m); !errors.Is(err, ErrGone) {
		t.Errorf("refreshing: %v", err)
	}
}

func TestAHotBlobMovesIntoMemory(t *testing.T) {
	s := open(t, Config{Disk: 8 * mib, Memory: 16 * mib})
	item := put(t, s, metaFor(keyOf(1), 1, 2*mib), object.Passive)
	if !has(t, s, keyOf(1)) {
		t.Fatal("missing")
	}
	if _, ok := item.Bytes(); !ok || s.Stats().MemoryUsed < 2*mib {
		t.Errorf("in memory: %v, charged %d", ok, s.Stats().MemoryUsed)
	}
}

func TestALargeBlobNeedsASecondReadToMoveIntoMemory(t *testing.T) {
	s := open(t, Config{Disk: 8 * mib, Memory: 32 * mib})
	item := put(t, s, metaFor(keyOf(1), 1, 4*mib), object.Passive)
	for _, want := range []bool{false, true} {
		found := has(t, s, keyOf(1))
		if _, inMemory := item.Bytes(); !found || inMemory != want {
			t.Errorf("found: %v, in memory: %v", found, inMemory)
		}
	}
}

func TestASpoolIsReadWhileItGrows(t *testing.T) {
	s := open(t, Config{Disk: 8 * mib, Memory: 8 * mib})
	m := metaFor(keyOf(1), 1, 3*mib)
	want := bodyFor(m)
	sp, err := s.Spool(-1, object.Passive)
	if err != nil {
		t.Fatal(err)
	}
	written, done := make(chan int), make(chan []byte)
	go func() {
		var got []byte
		for n := range written {
			part := make([]byte, n)
			n, _ = sp.ReadAt(part, int64(len(got)))
			got = append(got, part[:n]...)
		}
		done <- got
	}()
	for part := range slices.Chunk(want, 50_000) {
		if _, err := sp.Write(part); err != nil {
			t.Fatal(err)
		}
		written <- len(part)
	}
	m.Length = -1
	item, err := sp.Commit(m, object.Passive)
	close(written)
	if got := <-done; err != nil || !bytes.Equal(got, want) || item.Meta.Length != 3*mib || m.Length != -1 {
		t.Fatalf("read %d bytes; commit: %v", len(got), err)
	}
	sp.Close()
	if _, err := sp.ReadAt(make([]byte, 1), 0); !errors.Is(err, ErrClosed) || !has(t, s, keyOf(1)) {
		t.Errorf("after Close: %v", err)
	}
	audit(t, s)
}

func TestABodyOfTheWrongLengthIsNotStored(t *testing.T) {
	s := open(t, Config{Disk: mib})
	sp, err := s.Spool(10, object.Passive)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := sp.Write(make([]byte, 11)); err == nil {
		t.Error("wrote past the announced length")
	}
	if _, err := sp.Write(make([]byte, 9)); err != nil {
		t.Fatal(err)
	}
	if _, err := sp.Commit(metaFor(keyOf(1), 1, -1), object.Passive); err == nil || s.Get(keyOf(1)) != nil {
		t.Error("committed a short body")
	}
	sp.Close()
	audit(t, s)
}

func TestRemoveMatchingSparesNewerObjects(t *testing.T) {
	s := open(t, Config{Disk: mib, Memory: 16 * kib})
	for n := range 100 {
		put(t, s, metaFor(keyOf(n), uint64(n), 100), object.Placed)
	}
	if n := s.RemoveMatching(func(key string) bool { return strings.HasSuffix(key, "7") }, 47); n != 5 {
		t.Errorf("removed %d", n)
	}
	s = reopen(t, s)
	if has(t, s, keyOf(47)) || !has(t, s, keyOf(57)) || s.Stats().Objects != 95 {
		t.Errorf("%d objects are left, or the wrong ones", s.Stats().Objects)
	}
}

func TestAnotherFormatIsRefusedAndLeftAlone(t *testing.T) {
	dir := t.TempDir()
	header := appendHeader(nil, format+1)
	if err := os.WriteFile(filepath.Join(dir, indexName), header, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(Config{Dir: dir, Disk: mib}); err == nil || !strings.Contains(err.Error(), `format "2"`) {
		t.Errorf("got %v", err)
	}
	if after, _ := os.ReadFile(filepath.Join(dir, indexName)); !bytes.Equal(after, header) {
		t.Error("the index was changed")
	}
}

func TestOtherFilesAreLeftAlone(t *testing.T) {
	s := open(t, Config{Disk: mib})
	path := filepath.Join(s.cfg.Dir, "backup")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	reopen(t, s)
	if _, err := os.Stat(path); err != nil {
		t.Error(err)
	}
}

func FuzzRecord(f *testing.F) {
	seed, _, err := record{serial: 1, meta: metaFor(keyOf(1), 1, 3), payload: []byte("abc")}.encode(nil)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(seed[recordPrefix:])
	f.Fuzz(func(t *testing.T, content []byte) {
		data := append(make([]byte, recordPrefix), content...)
		sealRecord(data)
		key, _ := parseKey(data)
		r, ok := new(decoder).parseRecord(data)
		if !ok {
			return
		}
		encoded, _, err := r.encode(nil)
		again, ok := new(decoder).parseRecord(encoded)
		if err != nil || !ok || again.meta.Key != key.key || !bytes.Equal(again.payload, r.payload) || !reflect.DeepEqual(again.meta.Header, r.meta.Header) {
			t.Errorf("the record changed when written again: %v", err)
		}
	})
}

func FuzzRow(f *testing.F) {
	f.Add(appendRow(nil, row{point: 1, serial: 2, length: 3, slot: 4, slab: 5, class: object.Placed}))
	f.Fuzz(func(t *testing.T, content []byte) {
		data := make([]byte, rowSize-4)
		copy(data, content)
		data = seal(data)
		foreignFormat(data)
		if r, ok := parseRow(data); ok && r.serial != 0 && !bytes.Equal(appendRow(nil, r), data) {
			t.Errorf("%+v changed when written again", r)
		}
	})
}
