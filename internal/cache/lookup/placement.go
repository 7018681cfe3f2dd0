package lookup

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Placement is the policy's say in a lookup. Its methods run on the request
// path, concurrently, and must not block. A local hit calls none of them: the
// store counts hits.
type Placement interface {
	// Route lists the peers to ask, in order. When none of them answers, the
	// node goes to the origin. relayed is set when a peer asked, not a client.
	Route(key string, p ring.Point, relayed bool) []ring.Hop
	// Keep decides whether an arriving body is stored, and in which part. The
	// size is -1 when unknown.
	Keep(key string, p ring.Point, size int64, role Role) (object.Class, bool)
	// Hint returns the few bytes that travel with a reply to a peer, such as
	// the object's level.
	Hint(p ring.Point) []byte
	// Observe is told of each lookup that left this node and found a storable
	// object, once its body has arrived.
	Observe(Arrival)
	// Count records a query that this node answered from the origin or another
	// zone, which the hit counts of this zone's stores therefore lack.
	Count(p ring.Point)
	// Export says that one query that was counted, either way, came from another zone.
	Export(p ring.Point)
}

// Role is why a body is passing through a node.
type Role uint8

// The roles that Keep tells apart.
const (
	// Fetcher got the body from the origin: as the home, or for want of one.
	Fetcher Role = iota
	// Asker got it from a peer, for a client of its own.
	Asker
	// Relay got it from a peer, for another peer.
	Relay
)

// Arrival describes a finished lookup.
type Arrival struct {
	Key   string
	Point ring.Point
	Size  int64
	// Peer is the peer that answered, and empty for the origin.
	Peer string
	// Hint is what that peer's Placement sent along.
	Hint []byte
	// Hops counts the peers on the way, and Origin says whether the last one
	// (or this node) had to ask the origin.
	Hops   int
	Origin bool
	// Far is set when one of them was in another zone.
	Far bool
	// Wait is the time to the reply's header, and Elapsed to its last byte.
	Wait, Elapsed time.Duration
	// Detour is the part of Wait that went on peers, if this node then asked the origin.
	Detour time.Duration
	// Renewed is set when an older copy was here; Changed when its body differed.
	Renewed, Changed bool
	// Relayed is set when the query was a peer's, and not that of a client here.
	Relayed bool
	// Background is set when no client or peer was waiting: a Pull or a Renew.
	Background bool
}

// unplaced is the Placement of a node whose policy hasn't started.
type unplaced struct{}

func (unplaced) Route(string, ring.Point, bool) []ring.Hop { return nil }
func (unplaced) Hint(ring.Point) []byte                    { return nil }
func (unplaced) Observe(Arrival)                           {}
func (unplaced) Count(ring.Point)                          {}
func (unplaced) Export(ring.Point)                         {}

func (unplaced) Keep(string, ring.Point, int64, Role) (object.Class, bool) {
	return object.Passive, true
}
