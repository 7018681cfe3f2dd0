package handover

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/cobweb-proxy/cobweb/internal/ring"
)

func TestZonesAndHeirsAgreeWithRouting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var members []ring.Member
		for _, high := range rapid.SliceOfNDistinct(rapid.Uint8(), 2, 20, rapid.ID).Draw(t, "positions") {
			p := ring.Point(high) << 56
			members = append(members, ring.Member{ID: p.String(), Position: p})
		}
		view := &ring.View{Self: members[0], Peers: members[1:]}
		lost := &ring.View{Self: members[0], Peers: members[2:]}
		left := &ring.View{Self: members[1], Peers: members[2:]}
		grew := false
		for high := range 256 {
			p := ring.Point(high) << 56
			if zoneOf(view, "").contains(p) != view.IsHome(p) || zoneOf(view, members[1].ID).contains(p) != lost.IsHome(p) {
				t.Fatalf("the zone is wrong about %v", p)
			}
			if view.IsHome(p) && !slices.ContainsFunc(heirs(view), func(m ring.Member) bool { return m.ID == left.Closest(p).ID }) {
				t.Fatalf("%v would go to a node that is no heir", p)
			}
			grew = grew || lost.IsHome(p) && !view.IsHome(p)
		}
		if zoneOf(lost, "").exceeds(zoneOf(view, "")) != grew || zoneOf(view, "").exceeds(zoneOf(lost, "")) {
			t.Fatalf("exceeds is wrong; the zone grew: %v", grew)
		}
	})
}

func TestHoldingQueuesPlacedThenSmallAndForgetsTheSettled(t *testing.T) {
	held := newHolding([]entry{{Point: 4, Size: 9}, {Point: 3, Size: 1}, {Point: 2, Size: 50, Placed: true}, {Point: 1}, {Point: 3, Size: 1}})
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
