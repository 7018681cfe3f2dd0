package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

func randomSize(random *rand.Rand) int { return random.IntN(1 << (8 + random.IntN(11))) }

// stream stores a body in pieces, announcing its length or not.
func stream(s *Store, random *rand.Rand, m *object.Meta, class object.Class) error {
	sp, err := s.Spool([]int64{m.Length, -1}[random.IntN(2)], class)
	if err != nil {
		return err
	}
	defer sp.Close()
	for part := range slices.Chunk(bodyFor(m), 40_000) {
		if _, err := sp.Write(part); err != nil {
			return err
		}
	}
	_, err = sp.Commit(m, class)
	return err
}

// The model is the one thing that each variant may be. The store may have lost
// it, but must never come up with anything else.
func TestRandomOperationsFollowAModel(t *testing.T) {
	for seed := range uint64(4) {
		// Time stands still, or the repair timer would take some of the faults.
		synctest.Test(t, func(t *testing.T) {
			t.Log("seed", seed)
			random := rand.New(rand.NewPCG(seed, 0))
			var failEvery, writes atomic.Int64
			s := open(t, Config{Disk: 300 * kib << (seed % 3), Memory: int64(seed%4) * 400 * kib, Fault: func(bool) error {
				if n := failEvery.Load(); n > 0 && writes.Add(1)%n == 0 {
					return syscall.EIO
				}
				return nil
			}})
			model := map[string]map[string]object.Instant{}
			for step := 1; step <= 600; step++ {
				key, class := keyOf(random.IntN(25)), object.Class(random.IntN(4))
				if model[key] == nil {
					model[key] = map[string]object.Instant{}
				}
				switch op := random.IntN(40); {
				case op < 22:
					m := metaFor(key, uint64(step), randomSize(random))
					m.Variant = fmt.Sprint(random.IntN(3))
					if err := stream(s, random, m, class); err == nil {
						if model[key][m.Variant] = m.Asked; s.Get(key)[0].Meta.Version != m.Version {
							t.Fatalf("step %d: not there after its commit", step)
						}
					} else if !errors.Is(err, ErrNoRoom) {
						t.Fatalf("step %d: %v", step, err)
					}
				case op < 29:
					if items := s.Get(key); items != nil {
						old := items[random.IntN(len(items))]
						m := *old.Meta
						m.Asked, m.Certificate = object.Instant(step), make([]byte, random.IntN(600))
						if _, err := s.Refresh(old, &m); err == nil {
							model[key][m.Variant] = m.Asked
						}
					}
				case op < 31:
					s.Remove(key, object.Instant(step))
					clear(model[key])
				case op < 32:
					s.RemovePoint(ring.PointOf(key))
					clear(model[key])
				case op < 36:
					s.SetClass(ring.PointOf(key), class)
				case op < 38:
					failEvery.Store(int64(random.IntN(2) * random.IntN(8)))
				case op < 39:
					failEvery.Store(0)
					s = reopen(t, s)
				}
				for _, item := range s.Get(key) {
					if item.Hit(); model[key][item.Meta.Variant] != item.Meta.Asked {
						t.Fatalf("step %d: %s is the one of step %d", step, key, item.Meta.Asked)
					}
				}
				if _, ok := s.Stat(ring.PointOf(key)); ok != has(t, s, key) || s.Stats().Damaged > 0 {
					t.Fatalf("step %d: %s is listed but cannot be read, or the reverse", step, key)
				}
				if step%8 == 0 {
					audit(t, s)
				}
			}
		})
	}
}

func TestReadersNeverMissAnObjectThatIsReplacedOrMoved(t *testing.T) {
	const pinned = 8
	s := open(t, Config{Disk: 512 * kib, Memory: 64 * kib})
	for n := range pinned {
		put(t, s, metaFor(keyOf(n), 0, kib), object.Placed)
	}
	var group sync.WaitGroup
	for worker := range uint64(6) {
		group.Go(func() {
			random := rand.New(rand.NewPCG(worker, 0))
			for step := range uint64(300) {
				key, other := keyOf(random.IntN(pinned)), keyOf(pinned+random.IntN(100))
				var err error
				switch random.IntN(8) {
				case 0:
					m := metaFor(key, step, random.IntN(3)*kib)
					_, err = s.Put(m, bodyFor(m), object.Placed)
				case 1, 2:
					err = stream(s, random, metaFor(other, step, random.IntN(3)*kib+random.IntN(2)*70*kib), object.Passive)
				case 3:
					s.RemoveMatching(func(key string) bool { return key == other }, object.Now())
					s.DrainHits(func(ring.Point, uint32) {})
				case 4:
					s.Each(func(sum Summary) bool { return len(s.Keys(sum.Point)) < 2 })
				}
				if err != nil && !errors.Is(err, ErrNoRoom) {
					t.Error(err)
				}
				for _, item := range s.Hot([]byte(other)) {
					item.Hit()
				}
				if has(t, s, other); !has(t, s, key) {
					t.Errorf("%s is missing", key)
				}
			}
		})
	}
	group.Wait()
	if audit(t, s); s.Stats().Damaged > 0 {
		t.Errorf("a race was taken for damage: %+v", s.Stats())
	}
}
