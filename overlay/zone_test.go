package overlay

import (
	"slices"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// Buckets of one leave the routing table no room for most of the zone.
func TestNodesOfAZoneAllKnowEachOther(t *testing.T) {
	t.Parallel()
	first := start(t, Config{bucketSize: 1})
	var east []*Overlay
	for range 7 {
		east = append(east, start(t, Config{Zone: "east", Join: inviteOf(t, first), bucketSize: 1}))
	}
	testkit.Eventually(t, "each sees the others in its zone", func() bool {
		for _, a := range east {
			for _, b := range east {
				if m, _ := a.View().Peer(b.View().Self.ID); a != b && m.Zone != "east" {
					return false
				}
			}
		}
		return true
	})
	if known := first.Known(); len(known) == 0 || slices.ContainsFunc(known, func(p Peer) bool { return p.Zone != "east" }) {
		t.Errorf("a node without a zone knows %+v", known)
	}
}
