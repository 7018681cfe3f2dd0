package place

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
)

// line is a cluster whose nodes lie at the given places, a second from the origin.
func line(room int64, places ...float64) *siteplan.Cluster {
	c := &siteplan.Cluster{PeerByte: 1e-4, OriginByte: 1e-3}
	for _, a := range places {
		var row []float64
		for _, b := range places {
			row = append(row, math.Abs(a-b))
		}
		c.Room, c.RTT, c.Origin = append(c.Room, room), append(c.RTT, row), append(c.Origin, 1)
	}
	return c
}

func piece(bytes int64, seen map[int32]int32) Piece {
	p := Piece{Objects: []int32{0}, Bytes: bytes, MeanSize: float64(bytes), Requests: 0.01, Seen: seen}
	for _, count := range seen {
		p.Requests += float64(count)
	}
	return p
}

// literal is the slides' loop: every piece is valued afresh for every copy.
func literal(in Input, rule latencyRule) (copies []Copy) {
	p := in.newPlacer(rule)
	for {
		var best *offer
		for piece := range in.Pieces {
			if o, ok := p.bestOffer(int32(piece)); ok && (best == nil || o.beats(*best)) {
				best = &o
			}
		}
		if best == nil {
			return copies
		}
		p.make(best.Copy)
		copies = append(copies, best.Copy)
	}
}

func TestIncrementalPlacementEqualsTheLiteralLoop(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		c := line(300, random.Float64(), random.Float64(), random.Float64(), random.Float64(), random.Float64())
		in := Input{Cluster: c, Room: c.Room}
		for range 30 {
			in.Pieces = append(in.Pieces, piece(random.Int64N(120), map[int32]int32{random.Int32N(5): random.Int32N(50)}))
		}
		for i, rule := range []latencyRule{latCDN, il2p, greedy} {
			if got, want := in.byLatency(rule), literal(in, rule); !slices.Equal(got, want) {
				t.Fatalf("seed %d, rule %d: got %v, want %v", seed, i, got, want)
			}
		}
	}
}

func TestEachRuleMakesItsOwnFirstChoice(t *testing.T) {
	c := line(100, 0, 0.1, 0.3)
	in := Input{Cluster: c, Room: c.Room, Pieces: []Piece{
		piece(5, nil),
		piece(100, nil),                        // the slowest to fetch
		piece(60, map[int32]int32{0: 50}),      // the most bytes asked for
		piece(1, map[int32]int32{2: 40, 0: 1}), // the most requests for a byte
	}}
	for rule, want := range map[string]Copy{
		siteplan.Everywhere: {0, 0}, siteplan.LatCDN: {1, 1}, siteplan.IL2P: {2, 1}, siteplan.Greedy: {3, 2}, siteplan.Popularity: {2, 0},
	} {
		if got := By(rule, in)[0]; got != want {
			t.Errorf("%s began with %+v, want %+v", rule, got, want)
		}
	}
}

func TestOffersLeaveTheLeastLatencyOfAnyNode(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 1))
		var places []float64
		for range 8 {
			places = append(places, float64(random.IntN(5))/10) // Many round trips are alike.
		}
		c := line(100, places...)
		p := Input{Cluster: c, Room: c.Room, Pieces: []Piece{piece(10, nil)}}.newPlacer(latCDN)
		with := func(holder int32) (total float64) {
			for node := range places {
				total += c.Fetch(node, append(slices.Clone(p.holders[0]), holder), 10)
			}
			return total
		}
		for o, ok := p.bestOffer(0); ok; o, ok = p.bestOffer(0) {
			for node := range places {
				if math.Abs(o.rank-with(o.Node)) > 1e-9 || with(int32(node)) < o.rank-1e-9 {
					t.Fatalf("seed %d: %+v leaves %g, and node %d leaves %g", seed, o, with(o.Node), node, with(int32(node)))
				}
			}
			p.make(o.Copy)
		}
	}
}

func TestAStoppedPlacementMakesNoCopies(t *testing.T) {
	c, stop := line(100, 0, 0.1), make(chan struct{})
	close(stop)
	for _, rule := range []string{siteplan.Greedy, siteplan.Popularity} {
		if copies := By(rule, Input{Cluster: c, Room: c.Room, Pieces: []Piece{piece(5, nil)}, Stop: stop}); len(copies) > 0 {
			t.Errorf("%s made %v", rule, copies)
		}
	}
}
