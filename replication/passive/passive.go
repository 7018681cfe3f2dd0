// Package passive is the baseline that keeps a copy at the home and another at
// each node that is asked. The second never displaces a home's copy.
package passive

import (
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/replication/home"
)

// New returns the policy for one node.
func New(host control.Host) lookup.Placement { return policy{home.New(host), host} }

type policy struct {
	lookup.Placement
	host control.Host
}

func (h policy) Keep(key string, p ring.Point, size int64, role lookup.Role) (object.Class, bool) {
	if role == lookup.Asker {
		return object.Spare, size < h.host.Room(object.Spare)
	}
	return h.Placement.Keep(key, p, size, role)
}
