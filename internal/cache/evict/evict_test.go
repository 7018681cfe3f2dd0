package evict

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

func request(c *Cache, key uint64) bool {
	hit := c.Hit(key)
	if !hit {
		c.Add(key, 1, object.Passive)
	}
	return hit
}

func TestAScanLeavesTheHotSet(t *testing.T) {
	c := New(1000)
	for key := range uint64(1600) {
		request(c, key%800)
	}
	for key := range uint64(100_000) {
		request(c, 1000+key)
	}
	for key := range uint64(800) {
		if !c.Hit(key) {
			t.Fatalf("key %d is gone", key)
		}
	}
}

func TestANewHotSetTakesOver(t *testing.T) {
	c := New(1000)
	for _, base := range []uint64{0, 5000} {
		hits := 0
		for range 8 {
			hits = 0
			for key := range uint64(900) {
				if request(c, base+key) {
					hits++
				}
			}
		}
		if hits < 850 {
			t.Errorf("keys from %d: %d hits of 900 in the last pass", base, hits)
		}
	}
}

func TestRandomOperationsKeepBudgetAndClasses(t *testing.T) {
	type held struct {
		size  int64
		class object.Class
	}
	run := func(seed uint64) (evicted []uint64) {
		const capacity = 500
		random, c, model := rand.New(rand.NewPCG(seed, 0)), New(capacity), map[uint64]held{}
		var adding object.Class
		c.Evicted = func(key uint64, size int64, class object.Class) {
			if model[key] != (held{size, class}) || class > adding || c.order.Total() > c.order.Above(class)+c.Bytes(class) {
				t.Fatalf("seed %d: evicted %d of class %d for one of class %d", seed, key, class, adding)
			}
			delete(model, key)
			evicted = append(evicted, key)
		}
		for range 2000 {
			key, size := random.Uint64N(60), 1+random.Int64N(60)
			adding = object.Class(random.IntN(4))
			h, here := model[key]
			switch random.IntN(6) {
			case 0:
				c.Remove(key)
				delete(model, key)
			case 1:
				if c.SetClass(key, adding); here {
					model[key] = held{h.size, adding}
				}
			case 2:
				if c.Hit(key) != here {
					t.Fatalf("seed %d: Hit(%d) is wrong", seed, key)
				}
			default:
				if c.Add(key, size, adding) {
					model[key] = held{size, adding}
				} else if adding == object.Placed {
					t.Fatalf("seed %d: refused a placed object", seed)
				}
			}
			var bytes int64
			seen := 0
			c.Each(func(key uint64, size int64, class object.Class) bool {
				bytes += size
				seen++
				return model[key] == held{size, class}
			})
			if seen != len(model) || seen != c.Len() || bytes > capacity || bytes != c.order.Total() {
				t.Fatalf("seed %d: %d objects of %d, %d bytes", seed, seen, len(model), bytes)
			}
		}
		return evicted
	}
	for seed := range uint64(5) {
		if first := run(seed); len(first) == 0 || !slices.Equal(first, run(seed)) {
			t.Errorf("seed %d: two runs evicted differently, or nothing", seed)
		}
	}
}

func TestPlacedObjectsGoByWorthAfterAllOthers(t *testing.T) {
	c := New(6)
	var order []uint64
	c.Evicted = func(key uint64, _ int64, _ object.Class) { order = append(order, key) }
	for key, class := range []object.Class{object.Placed, object.Placed, object.Placed, object.Passive, object.Backup, object.Spare} {
		c.Add(uint64(key), 1, class)
	}
	c.SetWorth(1, 200)
	c.SetWorth(2, 3)
	c.Hit(2)
	c.Hit(5)
	if c.Add(9, 6, object.Placed); !slices.Equal(order, []uint64{5, 4, 3, 2, 1, 0}) {
		t.Errorf("the order was %v", order)
	}
}
