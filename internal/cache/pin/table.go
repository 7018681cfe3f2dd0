package pin

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// removalLifetime is how long a node can be away without bringing back a pin that was
// removed meanwhile.
const removalLifetime = 365 * 24 * time.Hour

// Table is the cluster's pins, as one node knows them.
type Table struct {
	journal journal

	mu      sync.RWMutex
	records map[string]*record
	// keys counts the pins that have each key.
	keys     map[string]int
	pins     int
	sequence uint64
}

// Open reads the pins that the node had when it stopped.
func Open(path string) (*Table, error) {
	t := &Table{journal: journal{path: path}, records: map[string]*record{}, keys: map[string]int{}}
	saved, err := t.journal.load()
	t.add(saved)
	return t, err
}

// add takes records, which become the table's, and returns those that were news.
func (t *Table) add(records []*record) (news []*record) {
	now := object.Now()
	for _, r := range records {
		if r == nil {
			continue
		}
		old := t.get(r.id())
		if !r.supersedes(old) || !r.live() && old == nil && now.Sub(r.At) > removalLifetime {
			continue
		}
		r.pieces, r.learnt = piecesOf(r.Files), now
		t.mu.Lock()
		if old = t.records[r.id()]; r.supersedes(old) {
			t.count(old, -1)
			t.count(r, 1)
			t.sequence++
			r.sequence, t.records[r.id()], news = t.sequence, r, append(news, r)
		}
		t.mu.Unlock()
	}
	return news
}

func (t *Table) count(r *record, change int) {
	if !r.live() {
		return
	}
	t.pins += change
	for _, f := range r.Files {
		if t.keys[f.Key] += change; t.keys[f.Key] == 0 {
			delete(t.keys, f.Key)
		}
	}
}

func (t *Table) get(id string) *record {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.records[id]
}

// all returns the records, removals included, in the order learnt.
func (t *Table) all() []*record {
	t.mu.RLock()
	all := slices.Collect(maps.Values(t.records))
	t.mu.RUnlock()
	slices.SortFunc(all, func(a, b *record) int { return cmp.Compare(a.sequence, b.sequence) })
	return all
}

func (t *Table) live() []*record {
	return slices.DeleteFunc(t.all(), func(r *record) bool { return !r.live() })
}

func (t *Table) counts() (pins, records int) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.pins, len(t.records)
}

func (t *Table) end() uint64 {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.sequence
}

// after is a feed's After.
func (t *Table) after(place uint64, room int) (page []*record, end uint64) {
	for _, r := range t.all() {
		if r.sequence > place && room > 0 {
			page, place, room = append(page, r), r.sequence, room-r.wireBytes()
		}
	}
	return page, place
}

// Has reports whether a key, or the object that a slice's key belongs to, is pinned.
func (t *Table) Has(key string) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return len(t.keys) > 0 && t.keys[object.URLOf(key)] > 0
}

// Points returns the points of all that is pinned, on whichever node.
func (t *Table) Points() map[ring.Point]bool {
	points := map[ring.Point]bool{}
	for _, r := range t.live() {
		for _, piece := range r.pieces {
			points[piece.Point] = true
		}
	}
	return points
}
