// Package control is what a replication policy sees of the world: the node that
// hosts it, and the messages of its twins on other nodes. A live node and the
// simulator each provide a Host, and run the same policy on it.
package control

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Interval is the time between a policy's ticks: one round.
const Interval = time.Second

// Topic names the card that a policy publishes.
const Topic = "replication"

// Stride reports whether step i of a long loop should call Host.Yield.
func Stride(i int) bool { return i%256 == 255 }

// Settings are the operator's choices for one node.
type Settings struct {
	// Room is the bytes of the store that the policy may fill.
	Room int64
	// MaxBandwidth is in bytes a second, each way.
	MaxBandwidth int64
	// TargetHops is zero for the least latency within the budgets.
	TargetHops float64
	// SaveBytes puts the bytes fetched from origins before latency.
	SaveBytes bool
	// Balanced puts latency first, but pays next to no such bytes for it.
	Balanced bool
	// MinCopies is how many nodes hold each object that is placed.
	MinCopies int
	// OriginLimit is the cluster's requests a second at any one origin, or zero.
	OriginLimit float64
	// CountCap is the most queries for one object that are believed of one peer
	// in an interval. It also bounds the peer's total. Zero believes them all.
	CountCap uint32
	// NoLoadSharing sends every request by the plain route.
	NoLoadSharing bool
}

// Copies is how many nodes hold each object while there is room to spare. A hop
// target asks for the fewest.
func (s *Settings) Copies() int {
	if s.TargetHops > 0 {
		return 1
	}
	return max(2, s.MinCopies)
}

// Host is a node as its policy sees it. No method waits for the network.
type Host interface {
	// Now is the time since the policy started.
	Now() time.Duration
	// Settings may change between calls.
	Settings() *Settings
	// View is the ring of the node's own zone. Each zone places its own copies.
	View() *ring.View
	// Random is uniform in [0, 1).
	Random() float64
	// Send delivers a message in order or not at all. The host now owns it.
	Send(peer string, m *Message)
	// Yield is called now and then in a long loop, so that requests can go first.
	Yield()
	// Publish sets this node's card on Topic.
	Publish(card []byte)

	// DrainHits reports the store's hits since the last call.
	DrainHits(func(p ring.Point, hits uint32))
	// Stat returns the room that an object takes in the store.
	Stat(p ring.Point) (size int64, class object.Class, ok bool)
	// Room is the bytes of the store that the classes above one leave.
	Room(class object.Class) int64
	// Describe may read the disk. It fails for an object that peers may not have.
	Describe(p ring.Point) (Copy, bool)
	// Placed lists the objects of that class.
	Placed() []ring.Point
	SetClass(p ring.Point, class object.Class)
	// SetWorth ranks a Placed object for eviction, until it is next stored.
	SetWorth(p ring.Point, worth uint16)
	Remove(p ring.Point)

	// Pull copies an object here as Placed, once the bandwidth budgets of both
	// ends allow. The policy's Pulled follows, from a later call.
	Pull(Transfer)
	// Renew revalidates an object at the origin. Observe follows if that works.
	Renew(p ring.Point, key string)
}

// Copy describes a stored object.
type Copy struct {
	Key string
	// It is fresh until Age reaches Lifetime.
	Age, Lifetime time.Duration
	// Renewable is set if the node can ask the origin for it unprompted.
	Renewable bool
}

// Transfer is a copy to be made from a peer.
type Transfer struct {
	Point     ring.Point
	Key, Peer string
	Size      int64
	// Urgent copies relieve an overloaded holder, and go first.
	Urgent bool
}
