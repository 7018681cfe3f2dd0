package ring

import (
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// Positions that differ only in a few high or low bits make lopsided tries.
var positions = rapid.SliceOfNDistinct(rapid.Custom(func(t *rapid.T) Point {
	return Point(rapid.Uint8().Draw(t, "high"))<<56 | Point(rapid.Uint64Max(3).Draw(t, "low"))
}), 1, 40, rapid.ID)

func viewFrom(self Point, all []Point) *View {
	v := &View{Self: Member{ID: self.String(), Position: self}}
	for _, p := range all {
		if p != self {
			v.Peers = append(v.Peers, Member{ID: p.String(), Position: p})
		}
	}
	return v
}

func TestPointIsTheStartOfTheSHA1(t *testing.T) {
	const id = "a9993e364706816aba3e25717850c26c9cd0d89d" // FIPS 180's first example
	if IDOf("abc") != id || PointOf("abc").String() != id[:16] {
		t.Errorf("got %s and %s", IDOf("abc"), PointOf("abc"))
	}
}

func TestEveryViewNamesTheSameSingleHome(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all, p := positions.Draw(t, "positions"), Point(rapid.Uint64().Draw(t, "key"))
		home := viewFrom(all[0], all).Closest(p).Position
		for _, self := range all {
			v := viewFrom(self, all)
			closer := v.Closer(p)
			if v.IsHome(p) != (self == home) || (len(closer) == 0) != (self == home) {
				t.Fatalf("%v disagrees that the home is %v", self, home)
			}
			if self != home && closer[0].Position != home {
				t.Fatalf("%v would first ask %v, not %v", self, closer[0].Position, home)
			}
		}
	})
}

func TestBranchesReachEveryNodeOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all := positions.Draw(t, "positions")
		var reached []Point
		var spread func(self Point, depth int)
		spread = func(self Point, depth int) {
			reached = append(reached, self)
			for _, b := range viewFrom(self, all).Branches(depth) {
				spread(rapid.SampledFrom(b.Members).Draw(t, "member").Position, b.Depth)
			}
		}
		spread(all[0], 0)
		if slices.Sort(reached); !slices.Equal(reached, slices.Sorted(slices.Values(all))) {
			t.Fatalf("reached %v", reached)
		}
	})
}

// halvings is the n for which a node is home to one key in 2^n.
func halvings(self Point, all []Point) int { return len(viewFrom(self, all).Branches(0)) }

func TestVacancyHalvesABusiestHomeAndNoOther(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all := positions.Draw(t, "positions")
		for i := range all {
			all[i] += all[i] & 3 // Doubling the low bits leaves the last one free.
		}
		vacancies := Vacancies(all)
		if len(vacancies) == 0 {
			t.Fatal("no vacancy")
		}
		newcomer := rapid.SampledFrom(vacancies).Draw(t, "vacancy").Prefix
		grown := append(slices.Clone(all), newcomer)
		halved := 0
		for _, p := range all {
			halved += halvings(p, grown) - halvings(p, all)
		}
		if halved != 1 {
			t.Fatalf("the newcomer halved %d homes", halved)
		}
	})
}

func TestVacanciesKeepSharesWithinAFactorOfTwo(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	all := []Point{Point(random.Uint64())}
	for len(all) < 100 {
		vacancies := Vacancies(all)
		z := vacancies[random.IntN(len(vacancies))]
		newcomer := z.Prefix ^ Point(random.Uint64()>>z.Depth)
		if all = append(all, newcomer); !z.Contains(newcomer) {
			t.Fatalf("%v is not in %v", newcomer, z)
		}
		for _, p := range all {
			if n := halvings(p, all); 2<<n <= len(all) {
				t.Fatalf("among %d nodes, one is home to a key in %d", len(all), 1<<n)
			}
		}
	}
}
