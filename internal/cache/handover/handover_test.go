package handover

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

func TestPartitionsAgreeWithRouting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var members []ring.Member
		for _, high := range rapid.SliceOfNDistinct(rapid.Uint8(), 2, 20, rapid.ID).Draw(t, "positions") {
			p := ring.Point(high) << 56
			members = append(members, ring.Member{ID: p.String(), Position: p})
		}
		view := &ring.View{Self: members[0], Peers: members[1:]}
		lost := &ring.View{Self: members[0], Peers: members[2:]}
		grew := false
		for high := range 256 {
			p := ring.Point(high) << 56
			if view.Partition("").Contains(p) != view.IsHome(p) || view.Partition(members[1].ID).Contains(p) != lost.IsHome(p) {
				t.Fatalf("the partition is wrong about %v", p)
			}
			grew = grew || lost.IsHome(p) && !view.IsHome(p)
		}
		if lost.Partition("").Exceeds(view.Partition("")) != grew || view.Partition("").Exceeds(lost.Partition("")) {
			t.Fatalf("exceeds is wrong; the partition grew: %v", grew)
		}
	})
}

func TestInventoryQueuesPlacedThenSmallAndForgetsTheSettled(t *testing.T) {
	held := newInventory(scope{}, []entry{{Point: 4, Size: 9}, {Point: 3, Size: 1}, {Point: 2, Size: 50, Placed: true}, {Point: 1}, {Point: 3, Size: 1}})
	held.settle(held.find(1))
	held.settle(held.find(1))
	var order []ring.Point
	for _, e := range held.queue() {
		order = append(order, e.Point)
	}
	if !slices.Equal(order, []ring.Point{2, 3, 4}) || held.outstanding.Load() != 3 || held.find(1) != nil || held.find(5) != nil {
		t.Errorf("the queue is %v, with %d outstanding", order, held.outstanding.Load())
	}
}

// noRoute is the policy at a home.
type noRoute struct{ lookup.Placement }

func (noRoute) Route(string, ring.Point, bool) []ring.Hop { return nil }

func TestOnlyAKnownHolderIsAwaitedBehindALongQueue(t *testing.T) {
	nodes := linktest.New(t, 3).Nodes
	for _, n := range nodes {
		n.Edit(func(m *ring.Member) { m.RTT = 4 * time.Second })
	}
	h, view := New(Config{Network: nodes[0], Placement: noRoute{}}), nodes[0].View()
	h.inventories.Store(nodes[1].ID, newInventory(scope{}, []entry{{Point: view.Self.Position}}))
	if route := h.Route("", view.Self.Position, false); len(route) != 2 || route[0].RTT != 4*time.Second || route[1].RTT != maxGuessTrip {
		t.Errorf("the route is %+v", route)
	}
}

func TestAListHoldsForItsPartitionWhileItsPeerStays(t *testing.T) {
	for name, c := range map[string]struct {
		change func(peer, laptop *linktest.Node)
		// The peers asked for a point that the node had, and for one that it gains, if any.
		kept, gained int
	}{
		"a peer dies":       {func(peer, _ *linktest.Node) { peer.Kill() }, 0, 1},
		"a peer is back":    {func(peer, _ *linktest.Node) { peer.Edit(func(m *ring.Member) { m.Entry++ }) }, 1, 0},
		"a disk shrinks":    {func(peer, _ *linktest.Node) { peer.Publish(ring.CapacityTopic, ring.CapacityCard(1<<29)) }, 0, 2},
		"a peer gets busy":  {func(peer, _ *linktest.Node) { peer.Edit(func(m *ring.Member) { m.Load++ }) }, 0, 0},
		"a laptop goes out": {func(_, laptop *linktest.Node) { laptop.Kill() }, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			nodes := linktest.New(t, 4).Nodes
			for i, disk := range []int64{1 << 30, 1 << 30, 1 << 30, 0} {
				nodes[i].Publish(ring.CapacityTopic, ring.CapacityCard(disk))
			}
			h, before := New(Config{Network: nodes[0], Placement: noRoute{}}), nodes[0].View()
			for _, m := range before.Peers {
				h.inventories.Store(m.ID, newInventory(scope{before.Partition(""), m.Entry}, nil))
			}
			c.change(nodes[2], nodes[3])
			asked := map[bool]int{}
			for i := range uint64(200) {
				if p := ring.Point(ring.Mix(i)); nodes[0].View().IsHome(p) {
					asked[before.IsHome(p)] = max(asked[before.IsHome(p)], len(h.Route("", p, false)))
				}
			}
			if asked[true] != c.kept || asked[false] != c.gained {
				t.Errorf("a miss that no peer listed goes to %d peers, or %d if its home moved; want %d and %d", asked[true], asked[false], c.kept, c.gained)
			}
		})
	}
}
