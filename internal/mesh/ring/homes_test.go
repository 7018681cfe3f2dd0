package ring

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func member(p Point, disk int64) Member {
	return Member{ID: p.String(), Position: p, Cards: map[string][]byte{CapacityTopic: CapacityCard(disk)}}
}

func viewOf(self int, all []Member) *View {
	return &View{Self: all[self], Peers: slices.Concat(all[:self], all[self+1:])}
}

var members = rapid.Custom(func(t *rapid.T) (all []Member) {
	for i, p := range positions.Filter(func(p []Point) bool { return len(p) <= maxSide }).Draw(t, "positions") {
		disk := rapid.SampledFrom([]int64{1 << 20, 0, 10 << 20, 100 << 20}).Draw(t, "disk")
		if i == 0 {
			disk = max(disk, 1<<20)
		}
		all = append(all, member(p, disk))
	}
	return all
})

func TestMembersAreHomeInProportionToTheirDisks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const points = 4000
		all, random := members.Draw(t, "members"), rand.New(rand.NewPCG(1, 1))
		v, counted := viewOf(0, all), map[string]float64{}
		for range points {
			counted[v.Closest(Point(random.Uint64())).ID] += 1.0 / points
		}
		var total float64
		for i := range all {
			kib, _ := all[i].weight()
			total += float64(kib)
		}
		for i := range all {
			share := viewOf(i, all).Partition("").Share()
			kib, _ := all[i].weight()
			if want := float64(kib) / total; math.Abs(share-want) > 1e-9 || math.Abs(counted[all[i].ID]-want) > 6*math.Sqrt(want/points) {
				t.Fatalf("%v has %g of the disks, a share of %g, and %g of the points", all[i].Position, want, share, counted[all[i].ID])
			}
		}
	})
}

func TestViewsAgreeOnHomesAndOnWhoIsNext(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all, p := members.Draw(t, "members"), Point(rapid.Uint64().Draw(t, "key"))
		homes := viewOf(0, all).Homes(p, 2)
		survivors := slices.DeleteFunc(slices.Clone(all), func(m Member) bool { return m.ID == homes[0].ID })
		if len(homes) == 2 && viewOf(0, survivors).Closest(p).ID != homes[1].ID {
			t.Fatalf("without the home, %v is not the home", homes[1].Position)
		}
		for i, m := range all {
			v, isHome := viewOf(i, all), m.ID == homes[0].ID
			if route := v.Toward(p); v.Partition("").Contains(p) != isHome || isHome != (len(route) == 0) || !isHome && route[0].ID != homes[0].ID {
				t.Fatalf("%v disagrees that the home is %v", m.Position, homes[0].Position)
			}
			if !isHome && len(homes) == 2 && v.Partition(homes[0].ID).Contains(p) != (m.ID == homes[1].ID) {
				t.Fatalf("%v disagrees that %v is next", m.Position, homes[1].Position)
			}
			if centre := v.Centre(p); centre.Distance(m.Position) < centre.Distance(homes[0].Position) {
				t.Fatalf("a wedge holds %v and not the home", m.Position)
			}
		}
	})
}

func TestAMemberOfAnEarlierReleaseLeavesHomesToDistance(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all, p := members.Draw(t, "members"), Point(rapid.Uint64().Draw(t, "key"))
		all[len(all)-1].Cards = nil
		if v := viewOf(0, all); v.IsHome(p) != (len(v.Closer(p)) == 0) || v.Centre(p) != p || len(v.Partition("").Forks) > 0 {
			t.Fatalf("the home is %v", v.Closest(p).Position)
		}
	})
}

func TestASmallNewcomerMovesFewPoints(t *testing.T) {
	var all []Member
	for i := range 4 {
		all = append(all, member(Point(i)<<62, 100<<20))
	}
	before, after := viewOf(0, all), viewOf(0, append(all, member(1<<61, 1<<20)))
	moved := 0
	for i := range uint64(10_000) {
		if p := Point(Mix(i)); before.Closest(p).ID != after.Closest(p).ID {
			moved++
		}
	}
	if moved == 0 || moved > 100 {
		t.Errorf("a four-hundredth of the room moved %d of 10,000 points", moved)
	}
}

// Each node knows 32 peers in each bucket. Every hop must be one that its receiver
// takes up: as the home, or as a node that is closer.
func TestSampledViewsLeadToOneHome(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	var all []Member
	for range 300 {
		all = append(all, member(Point(random.Uint64()), 1<<(20+random.IntN(6))))
	}
	views := map[string]*View{}
	for _, self := range all {
		v, known := &View{Self: self}, [Bits + 1]int{}
		for _, i := range random.Perm(len(all)) {
			if bucket := self.Position.Shared(all[i].Position); bucket < Bits && known[bucket] < 32 {
				v.Peers = append(v.Peers, all[i])
				known[bucket]++
			}
		}
		views[self.ID] = v
	}
	for range 200 {
		p, homes := Point(random.Uint64()), map[string]bool{}
		for _, v := range views {
			for !v.IsHome(p) {
				next := views[v.Toward(p)[0].ID]
				if !next.IsHome(p) && p.Distance(next.Self.Position) >= p.Distance(v.Self.Position) {
					t.Fatalf("%v sends %v away, to %v", v.Self.Position, p, next.Self.Position)
				}
				v = next
			}
			homes[v.Self.ID] = true
		}
		if len(homes) != 1 {
			t.Fatalf("%v has the homes %v", p, homes)
		}
	}
}
