// Package replication is the seam between a node and its policy, and the loop
// that makes a live node hold what the policy says. Each policy is a subpackage.
// The simulator runs the same policies on a host of its own.
package replication

import (
	"fmt"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/replication/alone"
	"github.com/cobweb-proxy/cobweb/replication/cobweb"
	"github.com/cobweb-proxy/cobweb/replication/home"
	"github.com/cobweb-proxy/cobweb/replication/passive"
)

// Active is a policy that also acts between requests. It has no locks: its host
// calls it from one goroutine, except that Route, Keep, Hint and Status may run
// while that goroutine is outside the policy or inside a call to the host.
type Active interface {
	lookup.Placement
	// Tick is called once every control.Interval.
	Tick()
	Receive(from string, m *control.Message)
	// Pulled reports the end of a Host.Pull.
	Pulled(p ring.Point, ok bool)
	Status() control.Status
	// Hottest and Explain describe objects whose home this node is.
	Hottest(n int) []control.Standing
	Explain(p ring.Point) (control.Standing, bool)
}

// NewPolicy makes one node's instance of a policy. It may be an Active.
func NewPolicy(name string, host control.Host) (lookup.Placement, error) {
	switch name {
	case "cobweb":
		return cobweb.New(host), nil
	case "home":
		return home.New(host), nil
	case "passive":
		return passive.New(host), nil
	case "alone":
		return alone.New(host), nil
	}
	return nil, fmt.Errorf("there is no policy %q: use cobweb, home, passive or alone", name)
}
