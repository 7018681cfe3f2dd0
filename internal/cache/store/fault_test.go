package store

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

func TestABrokenDiskDegradesAndRecovers(t *testing.T) {
	for _, readOnly := range []bool{false, true} {
		var disk faultyDisk
		s := open(t, Config{Disk: 8 * mib, Memory: mib, Fault: disk.fault})
		put(t, s, metaFor(keyOf(1), 1, 100*kib), object.Passive)
		disk.full.Store(true)
		disk.readOnly.Store(readOnly)
		s = reopen(t, s)

		for n := range 500 {
			put(t, s, metaFor(keyOf(10+n), 1, kib), object.Passive)
		}
		if _, err := s.Spool(2*mib, object.Placed); !errors.Is(err, ErrNoRoom) {
			t.Errorf("a large body: %v", err)
		}
		if !has(t, s, keyOf(1)) || !has(t, s, keyOf(509)) || s.Stats().Trouble == "" {
			t.Errorf("while broken: %+v", s.Stats())
		}
		audit(t, s)

		disk.full.Store(false)
		disk.readOnly.Store(false)
		put(t, s, metaFor(keyOf(2), 1, 2*mib), object.Passive)
		if lastError := s.Stats().Trouble; lastError != "" {
			t.Errorf("after recovery: %s", lastError)
		}
		if s = reopen(t, s); !has(t, s, keyOf(1)) || !has(t, s, keyOf(2)) {
			t.Error("an object on disk is gone")
		}
	}
}

func TestAStoreStartsWhereItCannotMakeItsFolder(t *testing.T) {
	var disk faultyDisk
	disk.readOnly.Store(true)
	s := open(t, Config{Dir: t.TempDir() + "/cache", Disk: mib, Memory: mib, Fault: disk.fault})
	put(t, s, metaFor(keyOf(1), 1, kib), object.Passive)
	disk.readOnly.Store(false)
	put(t, s, metaFor(keyOf(2), 1, kib), object.Passive)
	if !has(t, s, keyOf(1)) || !has(t, reopen(t, s), keyOf(2)) {
		t.Error("an object is missing")
	}
}

func TestAReadOnlyDiskIsNotEvictedInVain(t *testing.T) {
	var disk faultyDisk
	s := open(t, Config{Disk: mib, Memory: mib, Fault: disk.fault})
	for n := range 100 {
		put(t, s, metaFor(keyOf(n), 1, 20*kib), object.Placed)
	}
	before := s.Stats().Placed
	disk.readOnly.Store(true)
	for n := range 100 {
		put(t, s, metaFor(keyOf(100+n), 1, n*500), object.Placed)
	}
	if after := s.Stats().Placed; after < before-Charge(20*kib) {
		t.Errorf("%d bytes are left on disk of %d", after, before)
	}
}

func TestARemovalThatTheDiskRefusedIsWrittenLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var disk faultyDisk
		s := open(t, Config{Disk: mib, Fault: disk.fault})
		put(t, s, metaFor(keyOf(1), 1, kib), object.Placed)
		put(t, s, metaFor(keyOf(2), 1, 200*kib), object.Placed)
		disk.readOnly.Store(true)
		if s.RemoveMatching(func(string) bool { return true }, 1) != 2 || has(t, s, keyOf(1)) {
			t.Fatal("not removed")
		}
		time.Sleep(10 * repairDelay)
		disk.readOnly.Store(false)
		time.Sleep(2 * repairDelay)
		synctest.Wait()
		if size := du(t, s.cfg.Dir); size > 100*kib {
			t.Errorf("the folder still takes %d bytes", size)
		}
		// The first store is not closed, as after a crash.
		if n := open(t, s.cfg).Stats().Objects; n != 0 {
			t.Errorf("%d objects came back", n)
		}
	})
}

func TestFlippedBitsAreCaught(t *testing.T) {
	const objects = 6
	random, caught := rand.New(rand.NewPCG(2, 2)), 0
	s := open(t, Config{Disk: 4 * mib})
	for range 60 {
		for n := range objects {
			if s.Get(keyOf(n)) == nil {
				put(t, s, metaFor(keyOf(n), 1, n*n*n*600), object.Passive)
			}
		}
		s.Close()
		files, _ := os.ReadDir(s.cfg.Dir)
		victim, _ := files[random.IntN(len(files))].Info()
		flipBit(t, s.folder.pathOf(victim.Name()), random.Int64N(victim.Size()))
		s = open(t, s.cfg)
		lost := 0
		for n := range objects {
			if !has(t, s, keyOf(n)) {
				lost++
			} else if got := s.Get(keyOf(n))[0].Meta; !reflect.DeepEqual(got, metaFor(keyOf(n), 1, n*n*n*600)) {
				t.Fatalf("wrong metadata: %+v", got)
			}
		}
		if stats := s.Stats(); lost > 1 || stats.Objects != objects-lost || stats.Damaged != uint64(lost) {
			t.Fatalf("a bit in %s cost %d objects: %+v", victim.Name(), lost, stats)
		}
		caught += lost
	}
	// The rest hit the index's header or the padding of a slot.
	if caught < 45 {
		t.Errorf("only %d flips were noticed", caught)
	}
}

func TestAHugeBlobIsVerifiedAsItIsRead(t *testing.T) {
	s := open(t, Config{Disk: 32 * mib})
	m := metaFor(keyOf(1), 1, verifyWhole+2*mib)
	item := put(t, s, m, object.Passive)
	hasFile := func() bool {
		body, err := item.Open()
		if err != nil {
			t.Fatal(err)
		}
		defer body.Close()
		_, _, ok := body.File()
		return ok
	}
	// A stamp may run out between a read and the next Open, but not twice in a row.
	early, late := hasFile(), false
	for tries := 2; tries > 0 && !late; tries-- {
		late = has(t, s, m.Key) && hasFile()
	}
	if early || !late {
		t.Error("the file must be offered once it is verified, and not before")
	}

	path := s.folder.pathOf(blobName(item.serial))
	flipBit(t, path, 17*mib+5)
	if err := os.Chtimes(path, time.Time{}, time.Unix(1, 0)); err != nil { // File times are coarse.
		t.Fatal(err)
	}
	body, err := item.Open()
	if err != nil {
		t.Fatal(err)
	}
	defer body.Close()
	got := make([]byte, 100)
	if _, err := body.ReadAt(got, 17*mib-100); err != nil || !bytes.Equal(got, bodyFor(m)[17*mib-100:17*mib]) {
		t.Errorf("the intact block: %v", err)
	}
	if n, err := body.ReadAt(got, 17*mib-50); n != 0 || !errors.Is(err, ErrDamaged) || s.Get(m.Key) != nil {
		t.Errorf("the damaged block: %d bytes, %v", n, err)
	}
}

func TestMissingAndTruncatedFilesAreDropped(t *testing.T) {
	s := open(t, Config{Disk: mib})
	missing := put(t, s, metaFor(keyOf(1), 1, 100*kib), object.Passive)
	short := put(t, s, metaFor(keyOf(2), 1, 100*kib), object.Passive)
	packed := put(t, s, metaFor(keyOf(3), 1, kib), object.Passive)
	if err := errors.Join(
		os.Remove(s.folder.pathOf(blobName(missing.serial))),
		os.Truncate(s.folder.pathOf(blobName(short.serial)), kib),
		os.Truncate(s.folder.pathOf(s.slabs.all[packed.entry.slab].file.name), 100),
	); err != nil {
		t.Fatal(err)
	}
	if has(t, s, keyOf(1)) || has(t, s, keyOf(2)) || has(t, s, keyOf(3)) || s.Stats().Damaged != 3 || s.Stats().Objects != 0 {
		t.Errorf("%+v", s.Stats())
	}
	audit(t, s)
}

func TestAnUnreadableRecordMayMoveWhileItIsReplaced(t *testing.T) {
	s := open(t, Config{Disk: 256 * kib, Memory: mib})
	var last *Item
	for n := range 5 {
		last = put(t, s, metaFor(keyOf(n), 1, 45*kib), object.Placed)
	}
	s.Remove(keyOf(0), 1)
	s.Remove(keyOf(1), 1)
	slab := s.slabs.all[last.entry.slab].file
	writeOnly, err := os.OpenFile(s.folder.pathOf(slab.name), os.O_WRONLY, 0)
	if err != nil {
		t.Fatal(err)
	}
	readable := slab.handle.Swap(writeOnly)
	put(t, s, metaFor(keyOf(4), 2, 60*kib), object.Placed) // The room comes from the holes.
	slab.handle.Swap(readable).Close()
	audit(t, s)
	if !has(t, s, keyOf(2)) || !has(t, s, keyOf(4)) {
		t.Errorf("an object is missing: %+v", s.Stats())
	}
}
