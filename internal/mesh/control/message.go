package control

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/solver"
)

// Level is the number of bits that a node shares with an object if it holds a
// replica, or one of the two constants. A lower level has more copies.
type Level uint8

// The levels without replicas.
const (
	HomeAlone Level = ring.Bits + iota
	// NotStored leaves the object to the passive cache.
	NotStored
)

// Fewest is a level whose wedge holds only the home. Like any that is Replicated, it
// also has a replica on each of the next homes that Settings.MinCopies calls for.
const Fewest = HomeAlone - 1

// Replicated reports whether the level has a wedge.
func (l Level) Replicated() bool { return l < HomeAlone }

// Includes reports whether a node is in the wedge around a point, which is the
// ring.View.Centre of an object.
func (l Level) Includes(node, p ring.Point) bool { return l.Replicated() && node.Shared(p) >= int(l) }

// Message is all that one node has to tell another at one moment. Any message
// may be lost: what it carries is said again, or repaired by a Digest.
type Message struct {
	Counts []Count `cbor:"1,keyasint,omitempty"`
	// Notices travel from a home down the tree of the wedge.
	Notices []Notice `cbor:"2,keyasint,omitempty"`
	// Handovers go from a former home to the new one.
	Handovers []Notice `cbor:"3,keyasint,omitempty"`
	Report    *Report  `cbor:"4,keyasint,omitempty"`
	Terms     *Terms   `cbor:"5,keyasint,omitempty"`
	Digest    *Digest  `cbor:"6,keyasint,omitempty"`
	Listing   *Listing `cbor:"7,keyasint,omitempty"`
}

// Count is the queries for one object on their way to its home.
type Count struct {
	_       struct{} `cbor:",toarray"`
	Point   ring.Point
	Queries uint32
}

// Notice states an object's level. It carries what a new home would need.
type Notice struct {
	Point ring.Point `cbor:"1,keyasint"`
	Level Level      `cbor:"2,keyasint,omitempty"`
	// Depth is the part of the tree that the receiver passes the notice on to.
	Depth uint8  `cbor:"3,keyasint,omitempty"`
	Key   string `cbor:"4,keyasint,omitempty"`
	Size  int64  `cbor:"5,keyasint,omitempty"`
	// Edition changes whenever the home's copy does, if only in its freshness.
	Edition uint32  `cbor:"6,keyasint,omitempty"`
	Rate    float32 `cbor:"7,keyasint,omitempty"`
	// Worth ranks a replica against all else that a full node could hold.
	Worth  uint8 `cbor:"8,keyasint,omitempty"`
	Urgent bool  `cbor:"9,keyasint,omitempty"`
	// Lacking says that the sender has no copy of this edition to give.
	Lacking bool `cbor:"10,keyasint,omitempty"`
	// Evidence is the number of queries behind the rate, in a handover.
	Evidence float32 `cbor:"11,keyasint,omitempty"`
	// Lasting is the rate over days, and Watched the time behind it, in a handover.
	Lasting float32       `cbor:"12,keyasint,omitempty"`
	Watched time.Duration `cbor:"13,keyasint,omitempty"`
}

// Digest sums up the sender's replicas of the objects for which the receiver is
// on the way to the home. A Listing answers it where the two disagree.
type Digest struct {
	Position ring.Point `cbor:"1,keyasint"`
	// Buckets has a bit set for each bit in which a peer first differs from the sender.
	Buckets uint64   `cbor:"2,keyasint"`
	Shards  []uint32 `cbor:"3,keyasint"`
	// Limit is the bytes of the Listing that the sender can afford, or zero for the usual.
	Limit int `cbor:"4,keyasint,omitempty"`
}

// Listing is all that the sender of a Digest should hold in some of its shards.
type Listing struct {
	Position ring.Point `cbor:"1,keyasint"`
	Buckets  uint64     `cbor:"2,keyasint"`
	// Complete has an entry for each shard, set if Notices omits nothing of it.
	Complete []bool   `cbor:"3,keyasint"`
	Notices  []Notice `cbor:"4,keyasint,omitempty"`
}

// Report sums up a subtree of the ring on its way to the node that sets prices.
// One without Nodes withdraws the sender's last.
type Report struct {
	Nodes     int     `cbor:"1,keyasint,omitempty"`
	Room      float64 `cbor:"2,keyasint,omitempty"`
	Bandwidth float64 `cbor:"3,keyasint,omitempty"`
	// TargetHops is the strictest target in the subtree, or zero.
	TargetHops float64 `cbor:"4,keyasint,omitempty"`
	// Cells are those of a solver.Summary, with the fields in their order.
	Cells   [][8]float32 `cbor:"5,keyasint,omitempty"`
	Traffic Traffic      `cbor:"6,keyasint"`
	// SameCells stands for the cells of the sender's last report.
	SameCells bool `cbor:"7,keyasint,omitempty"`
}

// Traffic is what nodes measured lately. Every field is a sum, so they merge.
type Traffic struct {
	// Recent covers all queries, in amounts a second.
	Recent Lookups `cbor:"1,keyasint"`
	// ByLevel covers the queries that a peer's store answered. The first entry
	// is for the home alone, and the levels follow from 0.
	ByLevel []Lookups `cbor:"2,keyasint,omitempty"`
	// Bytes came from peers in Seconds.
	Bytes   float32 `cbor:"3,keyasint,omitempty"`
	Seconds float32 `cbor:"4,keyasint,omitempty"`
}

// Lookups sums the hops and the waits of a number of queries.
type Lookups struct {
	_                      struct{} `cbor:",toarray"`
	Queries, Hops, Seconds float32
}

// Terms are the prices and the measurements by which every home chooses levels.
type Terms struct {
	Problem  solver.Problem  `cbor:"1,keyasint"`
	Prices   solver.Prices   `cbor:"2,keyasint"`
	Forecast solver.Forecast `cbor:"3,keyasint"`
	// TargetHops is the operator's. That of the Problem is corrected by what was achieved.
	TargetHops float64 `cbor:"4,keyasint,omitempty"`
	Achieved   Lookups `cbor:"5,keyasint"`
}

// Nodes is the size of the cluster.
func (t *Terms) Nodes() float64 { return t.Problem.Levels[0].Copies }
