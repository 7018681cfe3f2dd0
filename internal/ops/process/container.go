package process

import (
	"math"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
)

// outsideRuntime is kept for what a container is charged besides the runtime's
// memory: the program's pages, socket buffers, and writes on their way to the disk.
const outsideRuntime = 32 * units.MiB

// Limit is the memory that the process may use, in bytes. The limit on CPU needs
// nothing from us: Go's runtime follows it.
type Limit int64

// NoLimit is the Limit outside a container.
const NoLimit Limit = math.MaxInt64

// ContainerMemory returns the limit of the process's cgroup, of version 1 or 2.
// systemd's MemoryMax sets that too.
func ContainerMemory() Limit {
	limit, err := memlimit.FromCgroup()
	if err != nil || limit == 0 {
		return NoLimit
	}
	return Limit(min(limit, math.MaxInt64))
}

func (l Limit) forRuntime() int64 { return int64(l - l/16 - outsideRuntime) }

// Fit lowers the size of the memory tier to what leaves room for the rest of the
// node. Even the smallest container gets a little, for the very hottest objects.
func (l Limit) Fit(memoryTier int64) int64 {
	return min(memoryTier, max(l.forRuntime()-overhead, int64(l/32)))
}
