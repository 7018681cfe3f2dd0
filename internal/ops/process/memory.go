package process

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
)

const (
	// overhead is what the runtime may hold beyond the memory tier. With the
	// pages of the program itself, that stays under 150 MiB.
	overhead = 100 * units.MiB
	// leastGarbage is the least that is allocated between two collections, where
	// the limit allows. A nearly empty heap would else be collected constantly.
	leastGarbage = 16 * units.MiB
)

// BoundMemory has the collector keep the process near memoryTier plus a fixed
// overhead, and within its container, until stop is called. GOMEMLIMIT or GOGC, if set, rules instead.
//
// What is in use can't be collected, and a fixed limit below it would make the
// collector spin. So the limit is looked at after each collection, and gives way
// when a huge index or a crowd of connections needs more.
func BoundMemory(memoryTier int64, container Limit) (stop func()) {
	if os.Getenv("GOMEMLIMIT") != "" || os.Getenv("GOGC") != "" {
		return func() {}
	}
	var stopped atomic.Bool
	var tune func(struct{})
	tune = func(struct{}) {
		if stopped.Load() {
			return
		}
		limit, percent := pace(memoryTier, container, readHeap())
		debug.SetMemoryLimit(limit)
		debug.SetGCPercent(percent)
		runtime.AddCleanup(new(*int), tune, struct{}{}) // Runs after the next collection.
	}
	tune(struct{}{})
	return func() { stopped.Store(true) }
}

// heap is what the last collection found in use, and the goroutines' stacks.
type heap struct{ live, stacks int64 }

func readHeap() heap {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	metrics.Read(samples)
	return heap{int64(samples[0].Value.Uint64()), int64(samples[1].Value.Uint64())}
}

func pace(memoryTier int64, container Limit, h heap) (limit int64, gcPercent int) {
	// Stacks count twice. Each collection scans and shrinks them, and the next
	// request grows them again, so a crowd of connections needs fewer collections.
	used := h.live + 2*h.stacks
	limit = max(min(memoryTier, 1<<60)+overhead, used+used/8+2*leastGarbage)
	// Close to the container's limit, collecting often is better than being killed.
	limit = min(limit, max(container.forRuntime(), h.live+h.stacks+h.live/8+leastGarbage))
	// The runtime scales its 4 MiB minimum heap by the percentage too.
	return limit, int(max(100, 100*leastGarbage/max(h.live, 4*units.MiB)))
}
