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
	held := newInventory(ring.Partition{}, []entry{{Point: 4, Size: 9}, {Point: 3, Size: 1}, {Point: 2, Size: 50, Placed: true}, {Point: 1}, {Point: 3, Size: 1}})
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

func TestAMissInAnInheritedPartitionGoesToPeersUntilTheyHaveListedIt(t *testing.T) {
	nodes := linktest.New(t, 3).Nodes
	h := New(Config{Network: nodes[0], Placement: noRoute{}})
	own, inherited := nodes[0].View().Self.Position, nodes[2].View().Self.Position
	h.inventories.Store("n1", newInventory(nodes[0].View().Partition(""), nil))
	nodes[2].Kill()
	if route := h.Route("", own, false); len(route) != 0 {
		t.Errorf("a miss that no peer listed goes to %v", route)
	}
	if route := h.Route("", inherited, false); len(route) != 1 || route[0].ID != "n1" || !route[0].StoredOnly {
		t.Errorf("a miss that no peer was asked about goes to %v", route)
	}
}
