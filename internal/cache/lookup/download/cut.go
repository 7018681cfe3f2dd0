package download

import (
	"context"
	"io"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// cut is a slice that has come from the origin, or is coming, and has yet to be
// collected. It is freed once it has left its download and has no readers.
type cut struct {
	transfer *transfer
	start    int64
	meta     *object.Meta
	fill     *body.Fill
	readers  int
	removed  bool
	// unspooled says that there was no room, so that it can be read only once.
	unspooled bool
}

func (d *download) add(c *cut) {
	if old := d.cuts[c.start]; old != nil {
		d.remove(old)
	}
	// Over the budget, those that no reader can be about to ask for make way.
	if size := d.cfg.SliceSize; d.spooled.Add(1) > d.cfg.Ahead/size {
		for _, old := range d.cuts {
			if old.start < c.start-2*slicing.ReadAhead*size && old.readers == 0 && !d.lacked(old.start) {
				d.remove(old)
			}
		}
	}
	d.passed[c.start] = true
	if d.cuts[c.start] = c; d.users == 0 {
		d.remove(c)
	}
	d.notify()
}

// lacked reports a slice that a waiting reader has yet to get.
func (d *download) lacked(start int64) bool {
	for awaited, w := range d.wanted {
		if w.from <= start && start <= awaited {
			return true
		}
	}
	return false
}

func (d *download) remove(c *cut) {
	if c.removed {
		return
	}
	c.removed = true
	delete(d.cuts, c.start)
	d.spooled.Add(-1)
	d.free(c)
	d.notify()
}

func (d *download) free(c *cut) {
	if c.removed && c.readers == 0 && !d.cfg.Spawn(c.fill.Release) { // That may wait for the disk.
		go c.fill.Release()
	}
}

// handOffWait is time enough for a request that was overtaken by the next to arrive.
const handOffWait = 250 * time.Millisecond

// handOff waits while a reader takes a slice straight from the connection. If none
// comes in time the slice is dropped.
func (d *download) handOff(ctx context.Context, c *cut, taken <-chan struct{}) {
	c.unspooled = true
	d.notify() // It can no longer wait for its turn.
	ctx, cancel := context.WithTimeout(ctx, handOffWait)
	defer cancel()
	defer context.AfterFunc(ctx, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.remove(c)
	})()
	d.unlocked(func() { <-taken })
	d.remove(c)
}

// collector reads a cut, and removes it once all of it has been read. One that gives
// up leaves it for the next.
type collector struct {
	*body.FillReader
	whole bool
}

func newCollector(d *download, c *cut) *collector {
	r := &collector{}
	r.FillReader = c.fill.Reader(func() {
		d.mu.Lock()
		if c.readers--; (r.whole || c.unspooled) && !c.removed {
			d.remove(c)
		} else {
			d.free(c)
		}
		d.mu.Unlock()
		d.leave()
	})
	return r
}

func (r *collector) ReadAt(ctx context.Context, p []byte, offset int64) (int, error) {
	n, err := r.FillReader.ReadAt(ctx, p, offset)
	r.whole = r.whole || err == io.EOF //nolint:errorlint // Only the bare EOF is the end of a body.
	return n, err
}
