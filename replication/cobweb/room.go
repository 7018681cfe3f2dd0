package cobweb

import (
	"math"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
)

// placedShare is the most of its room that a node fills with Placed objects. The
// rest takes new arrivals, so that they don't evict what was placed.
const placedShare = 0.99

// Worth has octave steps to a factor of two, because most bytes are in objects of nearly
// the same worth. One step of the worth in a notice is coarse of them.
const (
	octave = 32
	coarse = octave / 4
)

// room rations one node's store. Prices suit the mean node; a smaller or more
// crowded one turns down the copies that are worth least.
type room struct {
	// claimed holds the bytes that are wanted here at each worth.
	claimed [evict.MaxWorth + 1]int64
	// cut is the least worth that fits. kept is the bytes that are claimed from there
	// up, and spare those that they left when the cut was last moved.
	cut         int
	kept, spare int64
}

// claim is one object's entry in the room.
type claim struct {
	size  int64
	worth uint16
	// ranked is set once the store has been told that worth for the present copy.
	ranked bool
}

// worthOf ranks a copy by the seconds that it saves each second for each byte.
func worthOf(saving float64, size int64) uint16 {
	if !(saving > 0) {
		return 0
	}
	return uint16(min(max(octave*(math.Log2(saving/float64(max(size, 1)))+56), 0), evict.MaxWorth))
}

// replace changes a claim. The zero claim gives the room up.
func (r *room) replace(c *claim, next claim) {
	r.add(*c, -1)
	r.add(next, 1)
	next.ranked = c.ranked && c.worth == next.worth
	*c = next
}

func (r *room) add(c claim, sign int64) {
	r.claimed[c.worth] += sign * c.size
	if r.keeps(c) {
		r.kept += sign * c.size
	}
}

// settle moves the cut to where the claims above it fit.
func (r *room) settle(size int64) {
	limit := int64(placedShare * float64(size))
	for ; r.kept > limit && r.cut < len(r.claimed); r.cut++ {
		r.kept -= r.claimed[r.cut]
	}
	for ; r.cut > 0 && r.kept+r.claimed[r.cut-1] <= limit; r.cut-- {
		r.kept += r.claimed[r.cut-1]
	}
	r.spare = size - r.kept
}

// fitRoom settles the room. What falls under a higher cut is soon demoted.
func (c *policy) fitRoom() {
	cut := c.room.cut
	if c.room.settle(c.host.Settings().Room); c.room.cut/coarse > cut/coarse {
		c.homes.expedite(c.homes.len())
		c.replicas.expedite(c.replicas.len())
	}
}

// below is the bytes that a copy of some worth can take from those that are worth less.
func (r *room) below(worth uint16) int64 {
	bytes := r.spare
	for less := r.cut; less < int(worth); less++ {
		bytes += r.claimed[less]
	}
	return bytes
}

// keeps reports whether a copy that is here may stay Placed.
func (r *room) keeps(c claim) bool { return int(c.worth) >= r.cut }

// admits reports whether a copy is worth making. It asks a little more than
// keeps, so that a wavering cut doesn't copy the same object over and over.
func (r *room) admits(c claim) bool { return r.cut == 0 || int(c.worth) >= r.cut+coarse }

// fits reports whether the store would take an object of a size at all.
func (c *policy) fits(size int64) bool { return size <= c.host.Settings().Room }
