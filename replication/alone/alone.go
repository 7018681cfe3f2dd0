// Package alone is the baseline that doesn't cooperate: each node asks the
// origin for whatever it lacks.
package alone

import (
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/replication/home"
)

// New returns the policy for one node.
func New(host control.Host) lookup.Placement { return policy{home.New(host)} }

type policy struct{ lookup.Placement }

func (policy) Route(string, ring.Point, bool) []ring.Hop { return nil }
