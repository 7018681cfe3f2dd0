package store

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// MaxVariants is how many variants of one key are kept. One more replaces the oldest.
const MaxVariants = 32

var (
	// ErrNoRoom means that the budgets cannot take the object, even by evicting.
	ErrNoRoom = errors.New("no room in the store")
	// ErrGone means that the item has been evicted, removed or replaced.
	ErrGone = errors.New("the object has left the store")
	// ErrDamaged means that the stored bytes were wrong or unreadable. The item
	// has been dropped.
	ErrDamaged = errors.New("the stored object is damaged")
	// ErrClosed means that the store, or the spool, has been closed or committed.
	ErrClosed = errors.New("the store is closed")
)

// Config describes a store.
type Config struct {
	// Dir is a folder for the store alone. The caller keeps other processes out.
	Dir string
	// Disk bounds the size of Dir, as du counts it.
	Disk int64
	// Memory bounds the objects, metadata included, and the spools held in memory.
	Memory int64
	Log    *slog.Logger
	// Pinned has the points to Pin, if they are stored, before anything is evicted.
	Pinned map[ring.Point]bool
	// Fault, if set, is called before each change to the disk, and an error from
	// it fails that change. A full disk fails only the changes that grow a file;
	// a read-only disk fails them all.
	Fault func(grows bool) error
}

// Store is safe for concurrent use.
type Store struct {
	cfg     Config
	log     *slog.Logger
	buffers buffers

	// writing serialises every change to the disk, and is held across the system
	// calls. Readers never take it. It is taken before mu.
	writing  sync.Mutex
	folder   *folder
	index    index
	slabs    *slabs
	blobs    blobs
	encoded  []byte      // the record being committed
	scratch  []byte      // a row, or a record being moved
	repair   *time.Timer // set while a repair is due
	unsynced bool        // a removal has not been flushed to the device
	closed   bool

	// mu guards what readers see, and is never held across a system call. The
	// table's structure changes only under both locks, so either one allows reading it.
	mu      sync.Mutex
	table   table
	memory  memory
	unsaved map[evict.ID]*Item  // objects that the disk would not take
	pinned  map[ring.Point]bool // changed under both locks

	serial    atomic.Uint64
	diskUsed  atomic.Int64
	counts    struct{ evicted, refused, damaged, writeErrors atomic.Uint64 }
	lastError atomic.Pointer[string]
}

// Open loads the store in cfg.Dir, or starts one. A disk that is full or
// read-only is no error: the store serves what it can and recovers by itself.
func Open(cfg Config) (*Store, error) {
	if cfg.Dir == "" || cfg.Disk < 0 || cfg.Memory < 0 {
		return nil, fmt.Errorf("a store needs a folder and budgets of zero or more, not %q, %d and %d", cfg.Dir, cfg.Disk, cfg.Memory)
	}
	s := &Store{cfg: cfg, log: cfg.Log, unsaved: map[evict.ID]*Item{}, pinned: map[ring.Point]bool{}}
	if s.log == nil {
		s.log = slog.New(slog.DiscardHandler)
	}
	s.folder = &folder{path: cfg.Dir, fault: cfg.Fault}
	s.index.file = s.folder.file(indexName)
	s.slabs = newSlabs(s.folder)
	s.memory.init(cfg.Memory)

	s.writing.Lock()
	defer s.doneWriting()
	if err := s.load(); err != nil {
		return nil, errors.Join(err, s.closeFiles())
	}
	s.cfg.Pinned = nil
	return s, nil
}

// Close releases the files. Bodies and spools that are open stay readable.
func (s *Store) Close() error {
	s.writing.Lock()
	defer s.doneWriting()
	if s.closed {
		return nil
	}
	s.closed = true
	if s.repair != nil {
		s.repair.Stop()
	}
	if err := s.catchUp(); err != nil {
		s.log.Warn("the cache's last changes could not be written", "error", err)
	} else if s.unsynced {
		s.index.file.sync()
	}
	return s.closeFiles()
}

func (s *Store) closeFiles() error {
	err := s.index.file.close()
	for i := range s.slabs.all {
		err = errors.Join(err, s.slabs.all[i].file.close())
	}
	return err
}

// doneWriting releases s.writing.
func (s *Store) doneWriting() {
	s.diskUsed.Store(s.used())
	s.writing.Unlock()
}
