// Package home is the baseline that keeps one copy of each object, at its home,
// as Squid's CARP does.
package home

import (
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// New returns the policy for one node.
func New(host control.Host) lookup.Placement { return policy{host} }

type policy struct{ host control.Host }

func (h policy) Route(_ string, p ring.Point, _ bool) []ring.Hop { return h.host.View().Toward(p) }

func (policy) Keep(_ string, _ ring.Point, _ int64, role lookup.Role) (object.Class, bool) {
	return object.Passive, role == lookup.Fetcher
}

func (policy) Hint(ring.Point) []byte { return nil }
func (policy) Observe(lookup.Arrival) {}
func (policy) Count(ring.Point)       {}
func (policy) Export(ring.Point)      {}
