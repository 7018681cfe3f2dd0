// Package netmodel gives the delays between the nodes of an experiment, and
// from each of them to the origin.
package netmodel

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
)

// Config describes a network.
type Config struct {
	// Kind is uniform (or empty), waxman, transit-stub or power-law.
	Kind  string
	Nodes int
	// Hop is the mean round-trip time between two nodes, and Origin the wait for
	// the origin's reply.
	Hop, Origin time.Duration
	// PeerRate and OriginRate are in bytes a second. Zero is unlimited.
	PeerRate, OriginRate int64
	// Uplink is likewise the rate that all transfers from the origin share.
	Uplink int64
	// Zones, if above one, deals the nodes into that many runs of equal length. ZoneHop
	// is the round-trip time between two, and ZoneRate what all transfers into one share.
	Zones    int
	ZoneHop  time.Duration
	ZoneRate int64
	Seed     uint64
}

// Network is never changed once made.
type Network struct {
	config Config
	// rtt holds a row of nanoseconds for each node, and is nil when uniform.
	rtt [][]float32
}

// New generates a network. The same Config gives the same network.
func New(c Config) (*Network, error) {
	random := rand.New(rand.NewPCG(c.Seed, 0x6e6574))
	var t *topology
	switch c.Kind {
	case "", "uniform":
		c.Kind = "uniform"
		return &Network{config: c}, nil
	case "waxman":
		t = waxman(random)
	case "transit-stub":
		t = transitStub(random)
	case "power-law":
		t = powerLaw(random)
	default:
		return nil, fmt.Errorf("there is no network %q: use uniform, waxman, transit-stub or power-law", c.Kind)
	}
	return (&Network{config: c, rtt: t.distances(c.Nodes, random)}).WithHop(c.Hop), nil
}

// WithHop returns the same network, scaled to another mean round-trip time.
func (n *Network) WithHop(hop time.Duration) *Network {
	scaled := &Network{config: n.config}
	scaled.config.Hop = hop
	if mean := n.meanRTT(); mean > 0 {
		for _, row := range n.rtt {
			row = slices.Clone(row)
			for i := range row {
				row[i] *= float32(float64(hop) / mean)
			}
			scaled.rtt = append(scaled.rtt, row)
		}
	}
	return scaled
}

// Config describes the network.
func (n *Network) Config() Config { return n.config }

// Nodes is the size of the cluster.
func (n *Network) Nodes() int { return n.config.Nodes }

// Zones is the number of zones, which is one at least.
func (n *Network) Zones() int { return max(1, n.config.Zones) }

// Zone is the index of a node's zone.
func (n *Network) Zone(node int) int { return node * n.Zones() / n.config.Nodes }

// ZoneName is the --zone of a node, which is empty if there is only one.
func (n *Network) ZoneName(node int) string {
	if n.Zones() == 1 {
		return ""
	}
	return "zone" + strconv.Itoa(n.Zone(node)+1)
}

// RTT is the cost of one hop from node a to node b, there and back.
func (n *Network) RTT(a, b int) time.Duration {
	switch {
	case a == b:
		return 0
	case n.Zone(a) != n.Zone(b):
		return n.config.ZoneHop
	case n.rtt == nil:
		return n.config.Hop
	}
	return time.Duration(n.rtt[a][b])
}

// Origin is how long a node waits for the start of the origin's reply. The
// cluster shares one uplink, so every node waits as long.
func (n *Network) Origin(int) time.Duration { return n.config.Origin }

// PeerTransfer is the time that a body takes between two nodes.
func (n *Network) PeerTransfer(size int64) time.Duration { return transfer(size, n.config.PeerRate) }

// OriginTransfer is the time that a body takes from the origin.
func (n *Network) OriginTransfer(size int64) time.Duration {
	return transfer(size, n.config.OriginRate)
}

func transfer(size, rate int64) time.Duration {
	if rate <= 0 {
		return 0
	}
	return time.Duration(float64(size) / float64(rate) * float64(time.Second))
}

func (n *Network) meanRTT() float64 {
	var sum float64
	for _, row := range n.rtt {
		for _, rtt := range row {
			sum += float64(rtt)
		}
	}
	return sum / float64(max(1, len(n.rtt)*(len(n.rtt)-1)))
}

// Cluster describes the network to a site's planner, with the same room on each node.
func (n *Network) Cluster(room int64) siteplan.Cluster {
	const sample = 1 << 30
	c := siteplan.Cluster{
		PeerByte:   n.PeerTransfer(sample).Seconds() / sample,
		OriginByte: n.OriginTransfer(sample).Seconds() / sample,
	}
	for a := range n.Nodes() {
		row := make([]float64, n.Nodes())
		for b := range row {
			row[b] = n.RTT(a, b).Seconds()
		}
		c.Room, c.RTT, c.Origin = append(c.Room, room), append(c.RTT, row), append(c.Origin, n.Origin(a).Seconds())
	}
	return c
}
