package sim

import (
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/zones"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// zoneName is a node's --zone.
func (c *cluster) zoneName(node int) string {
	if c.Unzoned {
		return ""
	}
	return c.Network.ZoneName(node)
}

// completeZone adds to a new view the rest of the node's zone, as the overlay does.
func (c *cluster) completeZone(n *node) {
	if n.self.Zone == "" {
		return
	}
	n.view.Peers = slices.DeleteFunc(n.view.Peers, func(m ring.Member) bool { return m.Zone == n.self.Zone || c.Apart })
	for _, peer := range c.byPosition {
		if peer != n && peer.up && peer.self.Zone == n.self.Zone {
			n.meet(peer)
		}
	}
	// A view reads the cards once, so none that is kept may do so before all are written.
	n.self.Cards[ring.ZoneCapacityTopic] = (&ring.View{Self: n.self, Peers: n.view.Peers}).ZoneCapacityCard()
}

func (n *node) wholeView() *ring.View { return n.view }

// startRouter carries the placement's routes on to other zones.
func (n *node) startRouter() {
	if n.self.Zone == "" || n.c.Policy == "alone" {
		return
	}
	router := zones.New(zones.Config{
		Now:       n.Now,
		Placement: n.placement, Fetch: n.c.ZoneFetch, View: n.wholeView,
		Publish: func(topic string, card []byte) { n.self.Cards[topic] = card },
	})
	n.placement = router
	var tick func()
	tick = func() {
		router.Tick()
		n.after(zones.Interval, tick)
	}
	n.after(zones.Interval, tick)
}

// carry sends a body between two nodes at a time, and returns when its last byte leaves.
func (c *cluster) carry(from, to *node, at time.Duration, size int64) time.Duration {
	if !c.count(from, to, size) {
		return at + c.Network.PeerTransfer(size)
	}
	return c.zoneLinks[c.Network.Zone(to.index)].Send(at, size)
}

// count records bytes if they pass between the network's zones, and reports whether they do.
func (c *cluster) count(from, to *node, size int64) bool {
	crosses := c.Network.Zone(from.index) != c.Network.Zone(to.index)
	if crosses {
		c.recorder.BetweenZones(c.now, size)
	}
	return crosses
}
