// Package seam lets tests and the emulator reach into a node that they start,
// without adding to what the node package exports. The seams travel in the
// context given to node.Start.
package seam

import (
	"context"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/replication"
)

// Seams are the places where a node can be altered. Any may be nil.
type Seams struct {
	// Delay is the extra latency of the link to the named peer.
	Delay func(peerName string) time.Duration
	// Network wraps the overlay before any other part gets it.
	Network func(link.Network) link.Network
	// Origin edits the way out to the web, say to fake the resolver or the dialer.
	Origin func(*origin.Config)
	// Store edits the store, say to inject disk faults.
	Store func(*store.Config)
	// Lookup edits the request path, say to make slices small.
	Lookup func(*lookup.Config)
	// GrantLifetime, unless zero, replaces how long a repository's word on access is relied on.
	GrantLifetime time.Duration
	// Started is given the parts, just before the node is ready.
	Started func(Parts)
}

// Parts are the insides of a running node.
type Parts struct {
	Store       *store.Store
	Engine      *lookup.Engine
	Purger      *purge.Purger
	Network     link.Network
	Replication *replication.Loop
}

type key struct{}

// With returns a context that carries the seams.
func With(ctx context.Context, s Seams) context.Context { return context.WithValue(ctx, key{}, s) }

// From returns the seams that With put in the context, or none.
func From(ctx context.Context) Seams {
	s, _ := ctx.Value(key{}).(Seams)
	return s
}
