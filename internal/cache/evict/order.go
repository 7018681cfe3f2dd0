// Package evict decides which object leaves a full cache. The classes go in their
// order, and Placed objects by the worth that the policy gives them. Among equals
// the order is S3-FIFO's, so a scan of objects that are asked for once cannot push
// out those asked for again.
//
// The package has no clock, randomness or lock: the same calls give the same
// evictions, in a live store and in the simulator.
package evict

import "github.com/cobweb-proxy/cobweb/internal/cache/object"

// ID names an object in an Order. The caller hands them out and keeps them
// dense, because they index a slice. Zero is never an ID.
type ID uint32

// MaxWorth is the highest worth that an Order tells apart.
const MaxWorth = 1<<11 - 1

const (
	// smallShare is the part of a class, as a divisor, that newcomers may fill
	// before they are evicted in preference to those of the main queue.
	smallShare = 10
	// maxFrequency is how many turns of the main queue hits can pay for.
	maxFrequency = 3
)

// Order ranks objects for eviction, at about 40 bytes each. It has no budget:
// its owner calls Evict until there is room. The zero value is empty and ready.
type Order struct {
	// Hits, if set, returns an object's hits since it was last called for that
	// object. It serves owners that count hits where they cannot call Touch.
	Hits func(ID) uint32

	nodes []node
	// bands has an entry for each class below Placed, and then for each rank in use.
	bands  []band
	pinned queue
	bytes  [object.Pinned + 1]int64
	ghosts ghosts
	count  int
}

// band is the objects that rank alike.
type band struct{ small, main queue }

type node struct {
	key        uint64
	size       int64
	prev, next ID
	class      object.Class
	frequency  uint8
	// rank counts down from the highest worth, so that an object without one goes last.
	rank   uint16
	inMain bool
}

// queue is a FIFO of nodes: they join at the tail and leave at the head.
type queue struct {
	head, tail ID
	bytes      int64
}

// Add enters an object that is not in the order. It starts in the small queue, unless an
// object with the same key was evicted from it a short while ago.
func (o *Order) Add(id ID, key uint64, size int64, class object.Class) {
	o.add(id, node{key: key, size: size, class: class, inMain: o.ghosts.take(key)})
}

// AddToMain is Add straight to the main queue, for an object that has been here before.
func (o *Order) AddToMain(id ID, key uint64, size int64, class object.Class) {
	o.add(id, node{key: key, size: size, class: class, inMain: true})
}

func (o *Order) add(id ID, n node) {
	for int(id) >= len(o.nodes) {
		o.nodes = append(o.nodes, node{})
	}
	o.nodes[id] = n
	o.count++
	o.push(id)
}

// Touch records a hit.
func (o *Order) Touch(id ID) {
	n := &o.nodes[id]
	n.frequency = min(n.frequency+1, maxFrequency)
}

// Remove takes an object out of the order.
func (o *Order) Remove(id ID) {
	o.unlink(id)
	o.count--
}

// SetClass moves an object to the back of another class. It keeps its queue and its hits.
func (o *Order) SetClass(id ID, class object.Class) {
	if o.nodes[id].class != class {
		o.unlink(id)
		o.nodes[id].class, o.nodes[id].rank = class, 0
		o.push(id)
	}
}

// SetWorth ranks an object among the Placed ones. Until then it has the highest worth.
func (o *Order) SetWorth(id ID, worth uint16) {
	if rank := MaxWorth - min(worth, MaxWorth); o.nodes[id].rank != rank && o.nodes[id].class == object.Placed {
		o.unlink(id)
		o.nodes[id].rank = rank
		o.push(id)
	}
}

// Resize changes an object's size and leaves its place alone.
func (o *Order) Resize(id ID, size int64) {
	n := &o.nodes[id]
	o.queueOf(n).bytes += size - n.size
	o.bytes[n.class] += size - n.size
	n.size = size
}

// Bytes is the total size of a class.
func (o *Order) Bytes(class object.Class) int64 { return o.bytes[class] }

// Above is the total size of the classes that one may not evict.
func (o *Order) Above(class object.Class) (bytes int64) {
	for class++; class <= object.Pinned; class++ {
		bytes += o.Bytes(class)
	}
	return bytes
}

// Total is the size of all objects.
func (o *Order) Total() int64 { return o.Bytes(object.Spare) + o.Above(object.Spare) }

// Len is the number of objects.
func (o *Order) Len() int { return o.count }

// Evict removes and returns the object that should make way for one of the
// given class. It reports false when only objects of a higher class are left.
func (o *Order) Evict(forClass object.Class) (ID, bool) {
	// The least worth in use is then at the end, and is found without a search.
	for last := len(o.bands) - 1; last >= 0 && o.bands[last] == (band{}); last-- {
		o.bands = o.bands[:last]
	}
	for i := range o.bands {
		if i >= int(object.Placed) {
			i = len(o.bands) - 1 - (i - int(object.Placed))
		}
		if min(i, int(object.Placed)) > int(forClass) {
			break
		}
		if id := o.victim(&o.bands[i]); id != 0 {
			o.Remove(id)
			return id, true
		}
	}
	return 0, false
}

// victim turns the queues of a band until an object without hits is at a
// head. Every turn spends a hit, so the work is constant when amortised.
func (o *Order) victim(c *band) ID {
	// Hits may keep arriving through o.Hits, so the turns need a bound.
	for turns := (maxFrequency + 1) * o.count; ; turns-- {
		id := c.main.head
		if id == 0 || c.small.head != 0 && c.small.bytes*smallShare >= c.small.bytes+c.main.bytes {
			id = c.small.head
		}
		if id == 0 {
			return 0
		}
		n := &o.nodes[id]
		if o.Hits != nil {
			n.frequency = min(n.frequency+uint8(min(o.Hits(id), maxFrequency)), maxFrequency)
		}
		if n.frequency == 0 || turns <= 0 {
			if !n.inMain {
				o.ghosts.add(n.key, o.count)
			}
			return id
		}
		o.unlink(id)
		n.frequency--
		n.inMain = true
		o.push(id)
	}
}

func (o *Order) queueOf(n *node) *queue {
	if n.class == object.Pinned {
		return &o.pinned
	}
	i := int(n.class) + int(n.rank)
	for i >= len(o.bands) {
		o.bands = append(o.bands, band{})
	}
	if n.inMain {
		return &o.bands[i].main
	}
	return &o.bands[i].small
}

func (o *Order) push(id ID) {
	n := &o.nodes[id]
	q := o.queueOf(n)
	n.prev, n.next = q.tail, 0
	if q.tail == 0 {
		q.head = id
	} else {
		o.nodes[q.tail].next = id
	}
	q.tail = id
	q.bytes += n.size
	o.bytes[n.class] += n.size
}

func (o *Order) unlink(id ID) {
	n := &o.nodes[id]
	q := o.queueOf(n)
	if n.prev == 0 {
		q.head = n.next
	} else {
		o.nodes[n.prev].next = n.next
	}
	if n.next == 0 {
		q.tail = n.prev
	} else {
		o.nodes[n.next].prev = n.prev
	}
	q.bytes -= n.size
	o.bytes[n.class] -= n.size
}
