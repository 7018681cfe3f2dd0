package siteplan

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// Problem is all that a policy knows.
type Problem struct {
	Graph   *sitegraph.Graph
	Cluster Cluster
	// History is past requests in time order. It may be empty.
	History []sitegraph.Visit
	// Earlier is the groups of the site's last plan, as objects of this graph.
	// Communities are carried over from them.
	Earlier [][]int32
	Seed    uint64
	Stop    Stop
}

// Stop is closed when a plan is no longer wanted. It may be nil.
type Stop <-chan struct{}

// Closed reports whether the planner should give up.
func (s Stop) Closed() bool {
	select {
	case <-s:
		return true
	default:
		return false
	}
}

// Cluster is the nodes that a site is spread over. Times are in seconds.
type Cluster struct {
	// Room is the bytes that each node gives to the site.
	Room []int64
	// RTT holds the round trip between each two nodes, the same both ways, and Origin
	// each node's wait for the origin.
	RTT    [][]float64
	Origin []float64
	// PeerByte and OriginByte are the times that one byte takes to arrive.
	PeerByte, OriginByte float64
}

// Nodes is the number of nodes.
func (c *Cluster) Nodes() int { return len(c.Room) }

// NodeOf returns the node that a request came to.
func (c *Cluster) NodeOf(v sitegraph.Visit) int { return int(v.Client) % c.Nodes() }

// FromPeer is the time that a node takes to get size bytes from a holder.
func (c *Cluster) FromPeer(node, holder int, size float64) float64 {
	if node == holder {
		return 0
	}
	return c.RTT[node][holder] + size*c.PeerByte
}

// FromOrigin is the time that a node takes to get size bytes from the origin.
func (c *Cluster) FromOrigin(node int, size float64) float64 {
	return c.Origin[node] + size*c.OriginByte
}

// Fetch is the time that a node takes to get size bytes from the quickest of the
// holders and the origin.
func (c *Cluster) Fetch(node int, holders []int32, size float64) float64 {
	best := c.FromOrigin(node, size)
	for _, holder := range holders {
		best = min(best, c.FromPeer(node, int(holder), size))
	}
	return best
}

// Plan says what goes where.
type Plan struct {
	// Policy has its defaults filled in.
	Policy Policy
	// Groups are in the order that the policy prefers them.
	Groups [][]int32
	// Shares lists the objects that each node holds, the most wanted first.
	Shares [][]int32
	// Static is the fraction of each node's room that is meant for its share.
	Static []float64
}

// Holders lists the nodes that hold each of a site's objects.
func (p *Plan) Holders(objects int) [][]int32 {
	holders := make([][]int32, objects)
	for node, share := range p.Shares {
		for _, o := range share {
			holders[o] = append(holders[o], int32(node))
		}
	}
	return holders
}

// Traffic returns the history, or without one the requests of modelled surfers,
// who come seldom enough that they never wait for each other.
func (p *Problem) Traffic() []sitegraph.Visit {
	if len(p.History) > 0 {
		return p.History
	}
	requests := min(max(10*p.Graph.Len()*p.Cluster.Nodes(), 20_000), 400_000)
	return sitegraph.Surfers{Requests: requests, Span: 7 * 24 * time.Hour, Think: 2 * time.Minute, Seed: p.Seed}.Surf(p.Graph)
}
