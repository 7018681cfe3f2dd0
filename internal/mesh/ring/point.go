// Package ring is the geometry of the cluster: where keys and nodes lie, who is
// closer to what, and how a message fans out. It has no network and no clock,
// so live nodes and the simulator decide with the same code.
package ring

import (
	"crypto/sha1" // The digest only routes; stores compare whole keys.
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/bits"
)

// Bits is the length of a Point.
const Bits = 64

// Point is a place on the ring: the first 64 bits of an object's ID or of a
// node's position. Nodes always differ within those bits, so the rest never
// affects a route. Two keys may share a Point.
type Point uint64

// PointOf returns the place of the object with the given key.
func PointOf(key string) Point {
	sum := sha1.Sum(append(make([]byte, 0, 256), key...)) // A usual key stays on the stack.
	return Point(binary.BigEndian.Uint64(sum[:]))
}

// IDOf returns the whole ID of the object with the given key, in hexadecimal.
func IDOf(key string) string {
	sum := sha1.Sum([]byte(key))
	return hex.EncodeToString(sum[:])
}

// Distance is the XOR distance between two points.
func (p Point) Distance(q Point) uint64 { return uint64(p ^ q) }

// Shared is the number of leading bits that two points have in common. A node
// is in an object's wedge at level l when they share at least l bits.
func (p Point) Shared(q Point) int { return bits.LeadingZeros64(uint64(p ^ q)) }

func (p Point) String() string { return fmt.Sprintf("%016x", uint64(p)) }
