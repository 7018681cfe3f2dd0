package store

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// repairDelay is how soon a change that the disk refused is tried again, and how
// soon a removal is flushed to the device.
const repairDelay = time.Second

// failed notes that the disk refused a write. It needs s.writing.
func (s *Store) failed(err error) {
	s.counts.writeErrors.Add(1)
	if s.lastError.Swap(new(err.Error())) == nil {
		s.log.Warn("cannot write to the cache folder; new objects stay in memory or pass through until that clears", "error", err)
	}
	if s.index.behind || len(s.blobs.stuck) > 0 {
		s.scheduleRepair()
	}
}

// succeeded notes that the disk took an object.
func (s *Store) succeeded() {
	if s.lastError.Load() != nil {
		s.lastError.Store(nil)
		s.log.Info("the cache folder takes writes again")
	}
}

func (s *Store) noteDamage(p ring.Point, err error) {
	// A failing disk damages objects by the thousand: log ever fewer of them.
	if n := s.counts.damaged.Add(1); n&(n-1) == 0 {
		s.log.Warn("dropped a damaged object from the cache", "point", p, "error", err, "so_far", n)
	}
}

func (s *Store) scheduleRepair() {
	if s.repair == nil && !s.closed {
		s.repair = time.AfterFunc(repairDelay, s.runRepair)
	}
}

func (s *Store) runRepair() {
	s.writing.Lock()
	s.repair = nil
	if !s.closed && s.catchUp() != nil {
		s.scheduleRepair()
	}
	flush := s.unsynced && !s.index.behind && !s.closed
	s.unsynced = s.unsynced && !flush
	s.doneWriting()
	if flush {
		s.index.file.sync()
	}
}

// catchUp makes the changes that the disk refused earlier. Blobs go first, since
// the index may need their room.
func (s *Store) catchUp() error {
	var err error
	stuck := s.blobs.stuck
	s.blobs.stuck = nil
	for i, b := range stuck {
		if err = s.removeBlob(b); err != nil {
			// The one that failed is now behind the others, so it cannot block them.
			s.blobs.stuck = append(stuck[i+1:], b)
			break
		}
	}
	if s.index.behind {
		if err := s.rewriteIndex(); err != nil {
			return err
		}
	}
	return err
}
