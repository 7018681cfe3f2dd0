package emulate

import (
	"context"
	"net/url"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Sample holds a node's running totals, and what it has of one object.
type Sample struct {
	Peers, PeerRequests int
	// Received and Sent are the bytes of copies, and Control those of messages.
	Received, Sent, Control int64
	// Crossed is the bytes of the exchanges that it served to other zones.
	Crossed               int64
	LevelChanges, Decided int
	Watched               Holding
}

// Holding is what a node has of an object.
type Holding struct {
	Stored, Placed bool
	// Level is set only by the object's home.
	Level *int `json:",omitempty"`
}

// Sample reads the node's counters, and looks for the object at a URL.
func (a *agent) Sample(watched string, reply *Sample) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	stats := a.parts.Replication.Stats()
	*reply = Sample{
		Peers: len(a.parts.Network.View().Peers), PeerRequests: int(a.parts.Engine.Stats().PeerRequests),
		Received: stats.Received, Sent: stats.Sent, Control: stats.Control, Crossed: a.crossed.Load(),
		LevelChanges: int(stats.LevelChanges), Decided: int(stats.Decided), Watched: a.holding(a.pointOf(watched)),
	}
	return nil
}

// Holdings says what the node has of each object.
func (a *agent) Holdings(urls []string, reply *[]Holding) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	view, terms := a.parts.Network.View(), a.parts.Replication.Stats().Terms
	for _, target := range urls {
		p := a.pointOf(target)
		h := a.holding(p)
		if terms != nil && view.Home(p).ID == view.Self.ID {
			if standing, _ := a.parts.Replication.Standing(context.Background(), p); standing != nil {
				h.Level = terms.Number(standing.Level)
			}
		}
		*reply = append(*reply, h)
	}
	return nil
}

func (a *agent) pointOf(target string) ring.Point {
	u, err := url.Parse(target)
	if err != nil {
		return 0
	}
	return ring.PointOf(a.parts.Engine.Key(u))
}

func (a *agent) holding(p ring.Point) Holding {
	summary, stored := a.parts.Store.Stat(p)
	return Holding{Stored: stored, Placed: stored && summary.Class == object.Placed}
}
