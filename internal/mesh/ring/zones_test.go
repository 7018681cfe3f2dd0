package ring

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// zoned returns a member for each disk, in GiB. A negative one states no capacity.
func zoned(random *rand.Rand, disks map[string][]int64) (members []Member) {
	for _, zone := range []string{"", "a", "b", "c"} {
		for i, disk := range disks[zone] {
			m := Member{ID: fmt.Sprint(zone, i), Zone: zone, Position: Point(random.Uint64()), Cards: map[string][]byte{}}
			if disk >= 0 {
				m.Cards[CapacityTopic] = CapacityCard(disk << 30)
			}
			members = append(members, m)
		}
	}
	return members
}

func viewAt(members []Member, i int) *View {
	return &View{Self: members[i], Peers: slices.Delete(slices.Clone(members), i, i+1)}
}

func TestZonesAgreeOnHomesInProportionToTheirDisks(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	members := zoned(random, map[string][]int64{"": {10}, "a": {10, 20, 0}, "b": {30, 30}, "c": {0, 0}})
	var views []*View
	for i := range members {
		views = append(views, viewAt(members, i))
	}
	const points = 10_000
	shares := map[string]float64{}
	for range points {
		p := Point(random.Uint64())
		home := views[0].Home(p)
		shares[home.Zone] += 1.0 / points
		for _, v := range views {
			if v.Home(p).ID != home.ID || (v.Self.ID == home.ID) != (v.InHomeZone(p, p) && v.Local().IsHome(p)) {
				t.Fatalf("%s and %s disagree on the home of %v", v.Self.ID, views[0].Self.ID, p)
			}
			if homes := v.ClusterHomes(p, p, 9); len(homes) != 5 || homes[0].ID != home.ID || homes[1].Zone == home.Zone {
				t.Fatalf("%v has %d homes, from %s and %s on", p, len(homes), homes[0].ID, homes[1].ID)
			}
			if slice := Point(random.Uint64()); v.HomeZones(p, slice)[0].Name != home.Zone {
				t.Fatalf("a slice of %v left its object's zone", p)
			}
		}
	}
	for _, v := range views {
		want := map[string]float64{"": 0.1, "a": 0.3, "b": 0.6}[v.Self.Zone]
		if got := shares[v.Self.Zone]; math.Abs(got-want) > 0.02 || math.Abs(v.Local().ZoneShare()-want) > 1e-9 {
			t.Errorf("zone %q is home to %.3f and claims %.3f, want %.1f", v.Self.Zone, got, v.Local().ZoneShare(), want)
		}
	}
	if diskless := views[len(views)-1]; len(diskless.Local().Peers) > 0 {
		t.Error("a node without a disk would fetch for its zone")
	}
}

func TestANodeThatKnowsPartOfAZoneGoesByItsCard(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	members := zoned(random, map[string][]int64{"a": {10, 10}, "b": {10, 10, 10, 10}})
	members[2].Cards[ZoneCapacityTopic] = viewAt(members, 2).ZoneCapacityCard()
	whole, part := viewAt(members, 0), viewAt(members[:3], 0)
	for range 1000 {
		if p := Point(random.Uint64()); whole.Home(p).Zone != part.Home(p).Zone {
			t.Fatalf("the home zone of %v depends on the sample", p)
		}
	}
}

func TestBesideANodeWithoutCapacityTheHomeIsTheClosest(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	members := zoned(random, map[string][]int64{"": {-1}, "a": {1, 50, 9}, "b": {30, 2}})
	for i := range members {
		v := viewAt(members, i)
		for range 500 {
			p := Point(random.Uint64())
			if closest := v.Closest(p); v.Home(p).ID != closest.ID || closest == &v.Self && !v.Local().IsHome(p) {
				t.Fatalf("%s takes %s for the home of %v, and not %s", v.Self.ID, v.Home(p).ID, p, closest.ID)
			}
		}
	}
}

func TestOneZoneIsThePlainRing(t *testing.T) {
	v := viewAt(zoned(rand.New(rand.NewPCG(4, 4)), map[string][]int64{"a": {1, 2, 3}}), 0)
	if v.Local() != v || v.Zoned() || v.ZoneShare() != 1 || v.ZoneCapacityCard() != nil {
		t.Error("a cluster of one zone differs from one without")
	}
}
