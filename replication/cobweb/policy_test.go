package cobweb

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

func TestOneQueryIsPushedNowhere(t *testing.T) {
	for _, settings := range []control.Settings{{}, {Balanced: true}, {TargetHops: 0.01}} {
		b := newFakeHost(settings)
		b.fetch(1, 1000)
		b.rounds(60)
		if s := b.standing(1); s.Level != control.HomeAlone || b.notices() > 0 {
			t.Errorf("%+v: %+v, and %d notices", settings, s, b.notices())
		}
	}
}

func TestMinCopiesGoToJustTheNextHomes(t *testing.T) {
	for copies := 2; copies <= 5; copies++ {
		b := newFakeHost(control.Settings{MinCopies: copies})
		b.fetch(1, 1000)
		b.rounds(2)
		if s, want := b.standing(1), min(copies, 4); s.Copies != float64(want) || b.notices() != want-1 || s.Reason != fmt.Sprint("--min-copies asks for ", copies) {
			t.Errorf("%d copies: %+v, and %d notices", copies, s, b.notices())
		}
	}
}

func TestRenewalFollowsDemand(t *testing.T) {
	for _, c := range []struct {
		name        string
		lifetime    time.Duration
		queries     uint32
		limit       float64
		least, most int
	}{
		{"in demand", 10 * time.Second, 5, 0, 28, 28},
		{"asked for once", 10 * time.Second, 0, 0, 0, 0},
		{"too short a life", time.Second, 5, 0, 0, 0},
		{"over the origin's limit", 10 * time.Second, 5, 0.04, 0, 2},
	} {
		b := newFakeHost(control.Settings{OriginLimit: c.limit})
		b.lifetime = c.lifetime
		b.fetch(1, 1000)
		b.rounds(225, control.Count{Point: 1, Queries: c.queries})
		during := b.renewed
		b.rounds(200)
		if during < c.least || during > c.most || b.renewed > during+2 {
			t.Errorf("%s: %d renewals, and %d after the demand ended", c.name, during, b.renewed-during)
		}
	}
}

// BenchmarkScan shows the memory of a home that meets five million URLs.
func BenchmarkScan(b *testing.B) {
	for b.Loop() {
		node := newFakeHost(control.Settings{})
		for p := range ring.Point(5_000_000) {
			if node.fetch(p, 100_000); p%10_000 == 0 {
				node.rounds(1)
			}
		}
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		b.ReportMetric(float64(m.HeapAlloc)/(1<<20), "MiB")
		b.ReportMetric(float64(node.Status().Tracked), "tracked")
	}
}

// BenchmarkBusyRound is a second at a home with 100,000 objects, a fifth of which are hit.
func BenchmarkBusyRound(b *testing.B) {
	node := newFakeHost(control.Settings{})
	node.view = &ring.View{}
	for p := range ring.Point(100_000) {
		node.fetch(p, 1000)
	}
	round := func() {
		for range 20_000 {
			node.Count(ring.Point(node.random.IntN(100_000)))
		}
		node.rounds(1)
	}
	for range 50 {
		round()
	}
	for b.Loop() {
		round()
	}
}

func TestCountCapBoundsOneMember(t *testing.T) {
	const limit = 20
	b := newFakeHost(control.Settings{CountCap: limit})
	var lies []control.Count
	for p := range ring.Point(100) {
		b.fetch(p, 1000)
		lies = append(lies, control.Count{Point: p, Queries: math.MaxUint32}, control.Count{Point: p, Queries: math.MaxUint32})
	}
	b.rounds(1)
	b.rounds(30, append([]control.Count{{Point: 3 << 62, Queries: 5}}, lies...)...)
	b.Receive("1", &control.Message{Handovers: []control.Notice{{Point: 500, Size: 1, Rate: 1e9, Evidence: 1e9}}})
	var total float64
	for _, s := range b.Hottest(200) {
		if total += s.Rate; s.Rate > limit {
			t.Fatalf("one peer raised an object to %+v", s)
		}
	}
	if total > (capsInAll+1)*limit+10 {
		t.Errorf("one peer raised the demand to %g a second", total)
	}
	if slices.ContainsFunc(b.sent, func(m *control.Message) bool { return len(m.Counts) > 0 }) {
		t.Error("counts were relayed in a ring where each node knows every home")
	}
}

func TestRequestsFlowAwayFromASlowHolder(t *testing.T) {
	const p, slow = 3 << 62, "3"
	b := newFakeHost(control.Settings{})
	firsts := func() map[string]int {
		seen := map[string]int{}
		for range 100 {
			route := b.Route("", p, false)
			if seen[route[0].ID]++; route[0].ID != slow && (!route[0].StoredOnly || route[1].ID != slow) || len(route) < 3 {
				t.Fatalf("route %+v doesn't fall back to the home and then its neighbours", route)
			}
		}
		return seen
	}
	b.Observe(lookup.Arrival{Point: p, Peer: slow, Hops: 1, Hint: []byte{0}, Wait: 5 * time.Millisecond})
	if seen := firsts(); seen[slow] != 100 {
		t.Errorf("with equal loads: %v", seen)
	}
	b.Observe(lookup.Arrival{Point: p, Peer: slow, Hops: 1, Hint: []byte{0}, Wait: 50 * time.Millisecond})
	if seen := firsts(); seen[slow] != 0 || seen["1"] < 30 || seen["2"] < 30 {
		t.Errorf("with a slow home: %v", seen)
	}
	b.view.Peers[0].Load = 100
	if seen := firsts(); seen["2"] != 100 {
		t.Errorf("with a slow home and a busy holder: %v", seen)
	}
	b.rounds(int(levelMemory / control.Interval))
	if seen := firsts(); seen[slow] != 100 {
		t.Errorf("a minute later: %v", seen)
	}
}

// No message stops a node from choosing levels and keeping its accounts.
func FuzzReceive(f *testing.F) {
	notices := []control.Notice{{Point: 1, Key: "k", Size: 10, Rate: 1}, {Point: 1 << 63, Key: "k", Size: 10, Edition: 1}}
	for _, m := range []control.Message{
		{Counts: []control.Count{{Point: 1, Queries: 9}}, Notices: notices, Handovers: notices},
		{Report: &control.Report{Nodes: 2, Room: 1e9, Cells: [][8]float32{{1, 2, 3}}}, Terms: newFakeHost(control.Settings{}).pricing.terms},
		{Digest: &control.Digest{Position: 1 << 63, Buckets: 3 << 62, Shards: []uint32{1}}},
		{Listing: &control.Listing{Position: 1 << 63, Buckets: 3 << 62, Complete: []bool{true}, Notices: notices}},
	} {
		data, _ := link.Marshal(m)
		f.Add(data, false)
		f.Add(data, true)
	}
	f.Fuzz(func(t *testing.T, data []byte, root bool) {
		var m control.Message
		if link.Unmarshal(data, &m) != nil {
			return
		}
		b := newFakeHost(control.Settings{})
		if !root {
			b.view = &ring.View{Self: ring.Member{Position: 1}, Peers: append(b.view.Peers[1:], ring.Member{ID: "1"})}
		}
		b.fetch(1, 1000)
		b.rounds(1)
		b.Receive("1", &m)
		b.rounds(4, control.Count{Point: 1, Queries: 9})
		b.Hottest(10)
		if s := b.Status(); b.room.kept < 0 || s.Held < 0 || s.Held > s.Replicas || b.standing(1).Level > control.NotStored {
			t.Errorf("%+v, with %d bytes claimed", s, b.room.kept)
		}
	})
}
