package evict

// ghosts remembers keys that were evicted from the small queue, so that one which returns soon
// is known to be wanted. It is a direct-mapped table of fingerprints with about
// as many places as the cache has objects: a key is forgotten when another takes
// its place, on average after a cacheful of evictions.
type ghosts []uint32

func (g *ghosts) add(key uint64, objects int) {
	if len(*g) < objects {
		*g = make(ghosts, objects+objects/2)
	}
	place, mark := g.find(key)
	*place = mark
}

// take reports whether key is remembered, and forgets it.
func (g *ghosts) take(key uint64) bool {
	if len(*g) == 0 {
		return false
	}
	place, mark := g.find(key)
	if *place != mark {
		return false
	}
	*place = 0
	return true
}

func (g *ghosts) find(key uint64) (place *uint32, mark uint32) {
	// Keys may be small integers, or share a prefix: mix them first.
	const golden = 0x9e3779b97f4a7c15
	key *= golden
	key = (key ^ key>>32) * golden
	return &(*g)[(key>>32)*uint64(len(*g))>>32], uint32(key) | 1
}
