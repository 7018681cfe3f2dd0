package store

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

func TestSmallBudgetsAreMostlyBodies(t *testing.T) {
	for _, c := range []struct {
		disk        int64
		least, most int
		share       float64
	}{
		{256 * kib, kib, kib, 0.70},
		{256 * kib, 10 * kib, 10 * kib, 0.85},
		{mib, 4 * kib, 4 * kib, 0.88},
		{mib, kib, 40 * kib, 0.78},
		{4 * mib, 100 * kib, 100 * kib, 0.95},
		{4 * mib, kib, 200 * kib, 0.88},
	} {
		s, random := open(t, Config{Disk: c.disk, Memory: 64 * mib}), rand.New(rand.NewPCG(1, 1))
		for n := range 4 * int(c.disk) / (c.least + c.most) {
			put(t, s, metaFor(keyOf(n), 1, c.least+random.IntN(c.most-c.least+1)), object.Passive)
		}
		audit(t, s)
		before := s.Stats()
		share := float64(before.Bytes) / float64(c.disk)
		if t.Logf("%+v: %.3f", c, share); share < c.share {
			t.Errorf("%+v: bodies fill %.2f", c, share)
		}
		if after := reopen(t, s).Stats(); after.Objects != before.Objects {
			t.Errorf("%+v: a restart left %d objects of %d", c, after.Objects, before.Objects)
		}
	}
}

func TestCapacityHoldsItsCharges(t *testing.T) {
	for _, size := range []int{100, 4 * kib, 100 * kib, 2 * mib} {
		disk := max(300*kib, 50*int64(min(size, 200*kib)))
		s := open(t, Config{Disk: disk, Memory: mib})
		for n := range Capacity(disk) / Charge(int64(size)) {
			put(t, s, metaFor(keyOf(int(n)), 1, size), object.Placed)
		}
		if stats := s.Stats(); stats.Evicted > 0 || stats.Objects == 0 {
			t.Errorf("bodies of %d bytes: %+v", size, stats)
		}
	}
}

func TestPassiveObjectsNeverDisplacePlacedOnes(t *testing.T) {
	const placed = 7
	s := open(t, Config{Disk: mib, Memory: 8 * mib})
	for n := range 20 {
		put(t, s, metaFor(keyOf(100+n), 1, 40*kib), object.Passive)
	}
	for n := range placed {
		put(t, s, metaFor(keyOf(n), 1, 120*kib), object.Placed)
	}
	for n := range 50 {
		put(t, s, metaFor(keyOf(200+n), 1, (n+1)*kib), object.Passive)
	}
	m := metaFor(keyOf(300), 1, 300*kib)
	sp, err := s.Spool(m.Length, object.Passive)
	if err != nil {
		t.Fatal(err)
	}
	defer sp.Close()
	if _, err := sp.Write(bodyFor(m)); err != nil {
		t.Fatal(err)
	}
	if _, err := sp.Commit(m, object.Passive); !errors.Is(err, ErrNoRoom) {
		t.Errorf("commit: %v", err)
	}
	got := make([]byte, m.Length)
	if _, err := sp.ReadAt(got, 0); err != nil || !bytes.Equal(got, bodyFor(m)) {
		t.Errorf("the refused spool cannot be read: %v", err)
	}
	for n := range placed {
		if !has(t, s, keyOf(n)) {
			t.Errorf("placed object %d is gone", n)
		}
	}
	if !has(t, s, keyOf(249)) {
		t.Error("a refused object evicted another")
	}
}

func TestSpoolsCountAgainstTheDisk(t *testing.T) {
	s := open(t, Config{Disk: 4 * mib})
	put(t, s, metaFor(keyOf(1), 1, mib), object.Passive)
	for _, length := range []int64{5 * mib, 1<<63 - 1} {
		if _, err := s.Spool(length, object.Placed); !errors.Is(err, ErrNoRoom) {
			t.Errorf("a body of %d bytes: %v", length, err)
		}
	}
	first, err := s.Spool(3500*kib, object.Placed)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := s.Spool(mib, object.Placed); !errors.Is(err, ErrNoRoom) {
		t.Errorf("room was promised twice: %v", err)
	}
	first.Close()
	if !has(t, s, keyOf(1)) {
		t.Error("a download that never began evicted an object")
	}
	endless, _ := s.Spool(-1, object.Placed)
	for err = nil; err == nil; {
		_, err = endless.Write(noise()[:100*kib])
		if size := du(t, s.cfg.Dir); size > s.cfg.Disk {
			t.Fatalf("the folder has grown to %d", size)
		}
	}
	if !errors.Is(err, ErrNoRoom) || endless.size < 3800*kib {
		t.Errorf("after %d bytes: %v", endless.size, err)
	}
	endless.Close()
	audit(t, s)
}

func TestAScanLeavesTheHotSetInBothTiers(t *testing.T) {
	const hot = 100
	s := open(t, Config{Disk: mib, Memory: 2 * mib})
	for n := range hot {
		put(t, s, metaFor(keyOf(n), 1, kib), object.Placed).Hit()
	}
	for n := range 3000 {
		put(t, s, metaFor(keyOf(hot+n), 1, kib), object.Placed)
	}
	for n := range hot {
		if s.Hot([]byte(keyOf(n))) == nil {
			t.Fatalf("hot object %d has left memory", n)
		}
	}
	if used := s.Stats().MemoryUsed; used > 7*mib/4 {
		t.Errorf("objects that nobody asked for again have filled memory: %d bytes", used)
	}
	audit(t, s)
}

func TestAShrunkBudgetKeepsPlacedAndRecentObjects(t *testing.T) {
	s := open(t, Config{Disk: 32 * mib, Memory: mib})
	for n := range 600 {
		put(t, s, metaFor(keyOf(n), 1, n%10*9*kib), object.Passive)
	}
	s.SetClass(ring.PointOf(keyOf(9)), object.Placed)
	s.cfg.Disk = 2 * mib
	s = reopen(t, s)
	audit(t, s)
	if stats := s.Stats(); !has(t, s, keyOf(9)) || !has(t, s, keyOf(599)) || stats.Bytes < 1700*kib {
		t.Errorf("after shrinking: %+v", stats)
	}
}

func TestADirectoryLargerThanTheBudgetIsReplaced(t *testing.T) {
	s := open(t, Config{Disk: 64 * kib, Memory: mib})
	for n := range uint64(3000) {
		if err := os.WriteFile(s.folder.pathOf(blobName(firstSerial+n)), nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	s = reopen(t, s)
	put(t, s, metaFor(keyOf(1), 1, 20*kib), object.Passive)
	audit(t, s)
}
