package store

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

func heapInUse() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

func fill(b *testing.B, s *Store, from, to, size int) {
	for n := from; n < to; n++ {
		put(b, s, metaFor(keyOf(n), 1, size), object.Placed)
	}
}

func BenchmarkHot(b *testing.B) {
	s := open(b, Config{Disk: mib, Memory: mib})
	fill(b, s, 0, 100, kib)
	key := []byte(keyOf(1))
	b.ReportAllocs()
	for b.Loop() {
		s.Hot(key)[0].Hit()
	}
}

// BenchmarkCommit stores into a full store, so each commit also evicts.
func BenchmarkCommit(b *testing.B) {
	for _, size := range []int{kib, 10 * kib, 100 * kib} {
		b.Run(fmt.Sprint(size/kib, "KiB"), func(b *testing.B) {
			s := open(b, Config{Disk: 32 * mib, Memory: 16 * mib})
			n := 32 * mib / size
			fill(b, s, 0, n, size)
			b.ReportAllocs()
			for ; b.Loop(); n++ {
				fill(b, s, n, n+1, size)
			}
		})
	}
}

func BenchmarkDiskHit(b *testing.B) {
	for _, size := range []int{kib, 10 * kib, 100 * kib} {
		b.Run(fmt.Sprint(size/kib, "KiB"), func(b *testing.B) {
			s := open(b, Config{Disk: 256 * mib, Memory: mib})
			keys := make([]string, 64*mib/size)
			for n := range keys {
				keys[n] = keyOf(n)
			}
			fill(b, s, 0, len(keys), size)
			b.ReportAllocs()
			for n := 0; b.Loop(); n++ {
				body, err := s.Get(keys[n*7919%len(keys)])[0].Open()
				if err != nil {
					b.Fatal(err)
				}
				body.Close()
			}
		})
	}
}

// BenchmarkMemoryTier compares the heap that residents take with what they are
// charged, which also has to cover the caller's Memo and the collector's room.
func BenchmarkMemoryTier(b *testing.B) {
	s := open(b, Config{Disk: 256 * mib, Memory: 32 * mib})
	fill(b, s, 0, 30_000, kib)
	for b.Loop() {
		s = reopen(b, s)
		before := heapInUse()
		for n := range 30_000 {
			s.Get(keyOf(n))
		}
		b.ReportMetric((heapInUse()-before)/float64(s.Stats().MemoryUsed), "heap/charged")
	}
}

// BenchmarkObjects shows how costs grow with the number of objects. It opens the
// folder without having closed it, as after a crash.
func BenchmarkObjects(b *testing.B) {
	for _, objects := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(objects), func(b *testing.B) {
			for b.Loop() {
				cfg := Config{Dir: b.TempDir(), Disk: 10 << 30, Memory: mib}
				start := time.Now()
				fill(b, open(b, cfg), 0, objects, 100)
				b.ReportMetric(float64(time.Since(start).Nanoseconds())/float64(objects), "ns/commit")

				before := heapInUse()
				start = time.Now()
				s := open(b, cfg)
				b.ReportMetric(time.Since(start).Seconds(), "s/start")
				b.ReportMetric((heapInUse()-before)/float64(objects), "index-B/object")

				const reads = 100_000
				start = time.Now()
				for n := range reads {
					if s.Get(keyOf(n*7919%objects)) == nil {
						b.Fatal("an object is missing")
					}
				}
				b.ReportMetric(float64(time.Since(start).Nanoseconds())/reads, "ns/disk-hit")
			}
		})
	}
}

// BenchmarkScan stores five million keys, each asked for once, with a node's
// default budgets. The hot set is not asked for while the scan lasts.
func BenchmarkScan(b *testing.B) {
	const hot, scan = 10_000, 5_000_000
	for b.Loop() {
		before := heapInUse()
		s := open(b, Config{Disk: 10 << 30, Memory: 256 * mib})
		for n := range hot {
			put(b, s, metaFor(keyOf(n), 1, kib), object.Placed).Hit()
		}
		fill(b, s, hot, scan/2, 100)
		b.ReportMetric((heapInUse()-before)/mib, "MiB-halfway")
		fill(b, s, scan/2, hot+scan, 100)
		b.ReportMetric((heapInUse()-before)/mib, "MiB-at-end")
		kept := 0
		for n := range hot {
			kept += len(s.Hot([]byte(keyOf(n))))
		}
		b.ReportMetric(100*float64(kept)/hot, "%hot-in-memory")
	}
}
