package evict

import "github.com/cobweb-proxy/cobweb/internal/cache/object"

// Cache is an Order with keys and a budget: a store without the bodies.
type Cache struct {
	// Evicted, if set, is told of each object that Add pushes out. It must not
	// change the cache.
	Evicted func(key uint64, size int64, class object.Class)

	capacity int64
	order    Order
	ids      IDs
	byKey    map[uint64]ID
}

// New returns an empty cache that holds capacity bytes.
func New(capacity int64) *Cache {
	return &Cache{capacity: capacity, byKey: map[uint64]ID{}}
}

// Add stores an object in place of any with the same key, evicting as needed.
// It reports false, and changes nothing, if the object is larger than its class's Room.
func (c *Cache) Add(key uint64, size int64, class object.Class) bool {
	oldSize, oldClass, replaces := c.Stat(key)
	room := c.Room(class)
	if oldClass > class {
		room += oldSize
	}
	if size > room {
		return false
	}
	c.Remove(key)
	for c.order.Total()+size > c.capacity {
		id, _ := c.order.Evict(class)
		n := c.order.nodes[id]
		delete(c.byKey, n.key)
		c.ids.Release(id)
		if c.Evicted != nil {
			c.Evicted(n.key, n.size, n.class)
		}
	}
	id := c.ids.Take()
	c.byKey[key] = id
	if replaces {
		c.order.AddToMain(id, key, size, class)
	} else {
		c.order.Add(id, key, size, class)
	}
	return true
}

// Hit records a query, and reports whether the object is here.
func (c *Cache) Hit(key uint64) bool {
	id, ok := c.byKey[key]
	if ok {
		c.order.Touch(id)
	}
	return ok
}

// Stat describes an object without counting a query.
func (c *Cache) Stat(key uint64) (size int64, class object.Class, ok bool) {
	id, ok := c.byKey[key]
	if !ok {
		return 0, object.Spare, false
	}
	return c.order.nodes[id].size, c.order.nodes[id].class, true
}

// SetClass moves an object, if it is here, to a class.
func (c *Cache) SetClass(key uint64, class object.Class) {
	if id, ok := c.byKey[key]; ok {
		c.order.SetClass(id, class)
	}
}

// SetWorth ranks an object among the Placed ones, if it is one of them.
func (c *Cache) SetWorth(key uint64, worth uint16) {
	if id, ok := c.byKey[key]; ok {
		c.order.SetWorth(id, worth)
	}
}

// Remove drops an object if it is here.
func (c *Cache) Remove(key uint64) {
	if id, ok := c.byKey[key]; ok {
		c.order.Remove(id)
		c.ids.Release(id)
		delete(c.byKey, key)
	}
}

// Each visits the objects, in a repeatable order, until visit returns false.
// visit may call SetClass and Remove.
func (c *Cache) Each(visit func(key uint64, size int64, class object.Class) bool) {
	for id := ID(1); id <= c.ids.Last(); id++ {
		if n := c.order.nodes[id]; c.byKey[n.key] == id && !visit(n.key, n.size, n.class) {
			return
		}
	}
}

// Bytes is the total size of a class.
func (c *Cache) Bytes(class object.Class) int64 { return c.order.Bytes(class) }

// Room is the bytes that the classes above one leave.
func (c *Cache) Room(class object.Class) int64 { return c.capacity - c.order.Above(class) }

// Len is the number of objects.
func (c *Cache) Len() int { return c.order.Len() }
