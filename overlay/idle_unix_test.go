//go:build unix

package overlay

import (
	"syscall"
	"testing"
	"time"
)

// BenchmarkIdle reports the CPU that one node of an idle ring of 16 takes.
func BenchmarkIdle(b *testing.B) {
	nodes := startRing(b, 16, Config{PeerTimeout: defaultPeerTimeout})
	used := func() time.Duration {
		var usage syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			b.Fatal(err)
		}
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	before := used()
	for b.Loop() {
		time.Sleep(5 * time.Second)
	}
	b.ReportMetric(100*float64(used()-before)/float64(b.Elapsed())/float64(len(nodes)), "%core/node")
}
