package control

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Status is a policy's account of itself.
type Status struct {
	// Terms are those in force. They are never changed once shared.
	Terms *Terms
	// Tracked counts the objects whose demand this node follows as their home.
	Tracked int
	// Of the replicas that this node should hold, Held are here. The others are
	// waiting to be copied, or were declined for want of room.
	Replicas, Held int
	// Waiting counts the copies that are queued or under way.
	Waiting int
	// OverLimit counts the origins that this home asks more often than its share
	// of the limit.
	OverLimit int
	// These count from the start. Decided adds Tracked for each round.
	Decided, LevelChanges, Renewals int64
}

// Standing is what a node knows of one object.
type Standing struct {
	Point ring.Point `cbor:"1,keyasint"`
	Level Level      `cbor:"2,keyasint"`
	// Copies is the expected size of the wedge.
	Copies float64 `cbor:"3,keyasint"`
	Rate   float64 `cbor:"4,keyasint"`
	Size   int64   `cbor:"5,keyasint"`
	// Reason says why the object has its level.
	Reason string `cbor:"6,keyasint"`
	// RenewIn is the time until the home renews it, or zero if it doesn't plan to.
	RenewIn time.Duration `cbor:"7,keyasint,omitempty"`
}

// Stats is a live node's Status, which is zero under a baseline, and its traffic.
type Stats struct {
	Status
	// Received and Sent are the bytes of copies, and Control those of the
	// messages sent.
	Received, Sent, Control int64
}
