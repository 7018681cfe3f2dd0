package handover

import (
	"slices"
	"testing"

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
	held := newInventory(0, []entry{{Point: 4, Size: 9}, {Point: 3, Size: 1}, {Point: 2, Size: 50, Placed: true}, {Point: 1}, {Point: 3, Size: 1}})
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

func TestAListHoldsUntilHomesMayHaveMoved(t *testing.T) {
	for name, c := range map[string]struct {
		change func(peer, laptop *linktest.Node)
		asked  int
	}{
		"a peer dies":       {func(peer, _ *linktest.Node) { peer.Kill() }, 1},
		"a peer is back":    {func(peer, _ *linktest.Node) { peer.Edit(func(m *ring.Member) { m.Entry++ }) }, 2},
		"a disk shrinks":    {func(peer, _ *linktest.Node) { peer.Publish(ring.CapacityTopic, ring.CapacityCard(1<<29)) }, 2},
		"a peer gets busy":  {func(peer, _ *linktest.Node) { peer.Edit(func(m *ring.Member) { m.Load++ }) }, 0},
		"a laptop goes out": {func(_, laptop *linktest.Node) { laptop.Kill() }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			nodes := linktest.New(t, 4).Nodes
			for i, disk := range []int64{1 << 30, 1 << 30, 1 << 30, 0} {
				nodes[i].Publish(ring.CapacityTopic, ring.CapacityCard(disk))
			}
			h, before := New(Config{Network: nodes[0], Placement: noRoute{}}), nodes[0].View()
			for _, m := range before.Peers {
				h.inventories.Store(m.ID, newInventory(before.Epoch(), nil))
			}
			c.change(nodes[2], nodes[3])
			own := ring.Point(0)
			for !before.IsHome(own) || !nodes[0].View().IsHome(own) {
				own = ring.Point(ring.Mix(uint64(own) + 1))
			}
			if route := h.Route("", own, false); len(route) != c.asked {
				t.Errorf("a miss that no peer listed goes to %v, want %d peers", route, c.asked)
			}
		})
	}
}
