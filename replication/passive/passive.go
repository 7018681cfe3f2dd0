// Package passive is the baseline that keeps a copy at the home and another at
// each node that is asked. Both compete for the same room.
package passive

import (
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/replication/home"
)

// New returns the policy for one node.
func New(host control.Host) lookup.Placement { return policy{home.New(host)} }

type policy struct{ lookup.Placement }

func (policy) Keep(_ string, _ ring.Point, _ int64, role lookup.Role) (object.Class, bool) {
	return object.Passive, role != lookup.Relay
}
