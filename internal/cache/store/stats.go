package store

import "github.com/cobweb-proxy/cobweb/internal/cache/object"

// Stats is a snapshot of a store. Sizes are in bytes.
type Stats struct {
	// Objects counts variants and slices each as one. Bytes is their bodies.
	Objects int
	Bytes   int64
	// Pinned, Placed and Passive are what those two classes, and all the others, are charged of the disk budget.
	Pinned, Placed, Passive int64
	// DiskUsed is all that the folder takes, with the index and the spools.
	DiskUsed, DiskLimit int64
	// MemoryObjects counts the keys that Hot finds.
	MemoryObjects           int
	MemoryUsed, MemoryLimit int64
	// Evicted, Refused and Damaged count objects since the start.
	Evicted, Refused, Damaged uint64
	WriteErrors               uint64
	// Trouble is why the disk last failed a write. It is empty once one succeeds.
	Trouble string
}

// Stats never waits for the disk.
func (s *Store) Stats() Stats {
	stats := Stats{
		DiskUsed:    s.diskUsed.Load(),
		DiskLimit:   s.cfg.Disk,
		MemoryLimit: s.cfg.Memory,
		Evicted:     s.counts.evicted.Load(),
		Refused:     s.counts.refused.Load(),
		Damaged:     s.counts.damaged.Load(),
		WriteErrors: s.counts.writeErrors.Load(),
	}
	if lastError := s.lastError.Load(); lastError != nil {
		stats.Trouble = *lastError
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	stats.Objects, stats.Bytes = s.table.count, s.table.bodies
	stats.Pinned, stats.Placed = s.table.saved.Bytes(object.Pinned), s.table.saved.Bytes(object.Placed)
	stats.Passive = s.table.saved.Total() - stats.Placed - stats.Pinned
	stats.MemoryObjects, stats.MemoryUsed = s.memory.order.Len(), s.memory.used()
	return stats
}
