package pin

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// limitOf is what pins may take of a disk. The rest lets other bodies stream through it.
func limitOf(disk int64) int64 { return store.Capacity(disk) / 10 * 9 }

// claims is the points that this node's store keeps for pins. Two pins may share one, as
// images share layers.
type claims struct {
	store *store.Store
	limit int64
	// bytes is the room that they take, or will once they have come.
	bytes atomic.Int64

	// changing is held across calls to the store, and is taken before mu.
	changing sync.Mutex
	byPin    map[string][]ring.Point
	mu       sync.RWMutex
	byPoint  map[ring.Point]claim
}

type claim struct {
	pins   int
	charge int64
}

func newClaims(s *store.Store) claims {
	return claims{store: s, limit: limitOf(s.Stats().DiskLimit), byPin: map[string][]ring.Point{}, byPoint: map[ring.Point]claim{}}
}

func (c *claims) has(p ring.Point) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.byPoint[p].pins > 0
}

// hold counts a pin more or less at a point, and reports whether that was its first or last.
func (c *claims) hold(p ring.Point, change int, charge int64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.byPoint[p]
	now := claim{old.pins + change, charge}
	if c.byPoint[p] = now; now.pins == 0 {
		now.charge = 0
		delete(c.byPoint, p)
	}
	c.bytes.Add(now.charge - old.charge)
	return old.pins == 0 || now.pins == 0
}

// claim has the store keep the pieces of a pin that this node is a keeper of, with room for
// those that it lacks as far as the limit goes. linger says which other pieces to keep, of
// those that it has, given whether it has kept them so far.
func (m *Manager) claim(r *record, linger func(piece catalog.Piece, kept bool) bool) {
	c, view := &m.claims, m.view()
	c.changing.Lock()
	defer c.changing.Unlock()
	if m.Table.get(r.id()) != r {
		return
	}
	// The earlier claims are given up first, so that their room counts as free.
	var released, points, taken []ring.Point
	kept := map[ring.Point]bool{}
	for _, p := range c.byPin[r.id()] {
		if kept[p] = true; c.hold(p, -1, c.byPoint[p].charge) {
			released = append(released, p)
		}
	}
	var absent []catalog.Piece
	take := func(piece catalog.Piece) {
		if points = append(points, piece.Point); c.hold(piece.Point, 1, store.Charge(piece.Size())) {
			taken = append(taken, piece.Point)
		}
	}
	for _, piece := range r.pieces {
		_, stored := c.store.Stat(piece.Point)
		if mine := keeps(view, piece); stored && (mine || linger(piece, kept[piece.Point])) {
			take(piece)
		} else if mine {
			absent = append(absent, piece)
		}
	}
	for _, piece := range absent {
		if c.has(piece.Point) || c.bytes.Load()+store.Charge(piece.Size()) <= c.limit {
			take(piece)
		}
	}
	if c.byPin[r.id()] = points; len(points) == 0 {
		delete(c.byPin, r.id())
	}
	c.store.Pin(true, taken...)
	c.store.Pin(false, slices.DeleteFunc(released, c.has)...)
}

// quote is a node's answer to whether it has room for a pin.
type quote struct {
	Node string `cbor:"1,keyasint"`
	// Needs is the room for the pieces that it would keep, and Others what it keeps for other pins.
	Needs  int64 `cbor:"2,keyasint"`
	Others int64 `cbor:"3,keyasint"`
	Limit  int64 `cbor:"4,keyasint"`
}

func (m *Manager) quote(r *record) quote {
	c, view := &m.claims, m.view()
	c.changing.Lock()
	defer c.changing.Unlock()
	q := quote{Node: view.Self.Name, Others: c.bytes.Load(), Limit: c.limit}
	own := map[ring.Point]int{}
	for _, p := range c.byPin[r.id()] {
		if own[p]++; own[p] == c.byPoint[p].pins {
			q.Others -= c.byPoint[p].charge
		}
	}
	for _, piece := range piecesOf(r.Files) {
		if c.byPoint[piece.Point].pins == own[piece.Point] && keeps(view, piece) {
			q.Needs += store.Charge(piece.Size())
		}
	}
	return q
}

// Room is the bytes of this node's disk that are set aside for pins.
func (m *Manager) Room() int64 { return m.claims.bytes.Load() }
