// Package lookup is the path of a request through the cluster: this node's store,
// then the peers on the route to the object's home, then the origin.
//
// steps.go has the walk. Its parts are the packages below this one: flight shares a
// fetch, body moves bytes, wire talks to peers, download and slicing handle large
// objects, chain and straggler spread them, replica copies what the policy places,
// and trust checks certificates.
package lookup

import (
	"context"
	"hash/maphash"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/cache/failover"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/callback"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/chain"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/download"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/flight"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/replica"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/straggler"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/trust"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/outage"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
	"github.com/cobweb-proxy/cobweb/internal/cache/rules"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// Config is what an Engine works with.
type Config struct {
	// Name is the node's name in Cache-Status.
	Name    string
	Store   *store.Store
	Network link.Network
	Origin  *origin.Client
	Purger  *purge.Purger
	Rules   *rules.Set
	Pools   failover.Set
	// Uplink may be nil.
	Uplink *uplink.Ledger
	// Offline serves stale copies when the origin fails, even where HTTP forbids.
	Offline bool
	// PeerTimeout is how long a peer may take to show that it has a request.
	PeerTimeout time.Duration
	// MaxObject is the largest body that is stored in one piece.
	MaxObject int64
	// SliceSize, if set, replaces the 4 MiB of a slice. Nodes with different sizes
	// share no slices.
	SliceSize int64
}

// Engine answers the requests of one node's clients and peers.
type Engine struct {
	cfg       Config
	member    string // the node's name as a Cache-Status member
	rules     atomic.Pointer[rules.Set]
	placement atomic.Pointer[Placement]
	flights   flight.Group[flightKey, fetched]
	// uncacheable URLs skip the peers, and their requests don't queue behind each
	// other: Varnish's hit-for-pass. unstable ones aren't sliced, since their
	// validator changed during a download.
	uncacheable, unstable *urlNotes
	// seen are the URLs with a query that were lately fetched, which may be good for one request.
	seen       *urlNotes
	downloads  *download.Manager
	chains     *chain.Table
	links      *straggler.Detector
	outages    *outage.Tracker
	cookieSeed maphash.Seed
	counters   counters
	buffers    body.Pool
	loans      sync.Pool // of *loan
	wire       wire.Endpoint
	trust      trust.Checker
	callbacks  callback.Table
	replica.Copier

	ctx    context.Context
	cancel context.CancelFunc
	// life orders the start of background work before Close's wait for it.
	life       sync.RWMutex
	background sync.WaitGroup
}

// New makes an Engine. Until SetPlacement is called it acts as a cache on its own.
func New(cfg Config) *Engine {
	if cfg.SliceSize == 0 {
		cfg.SliceSize = object.SliceSize
	}
	e := &Engine{cfg: cfg, member: cachestatus.Member(cfg.Name), uncacheable: newURLNotes(uncacheableLife), unstable: newURLNotes(unstableLife)}
	e.wire = wire.Endpoint{Network: cfg.Network, PeerTimeout: cfg.PeerTimeout, OriginTimeout: cfg.Origin.IdleTimeout(), Buffers: &e.buffers}
	e.trust = trust.Checker{Store: cfg.Store, Buffers: &e.buffers, MaxObject: cfg.MaxObject}
	e.Copier = replica.Copier{Store: cfg.Store, Wire: &e.wire, Trust: &e.trust, Purger: cfg.Purger, MaxObject: cfg.MaxObject, Pulled: e.uncacheable.forget}
	e.ctx, e.cancel = context.WithCancel(context.Background())
	e.seen, e.cookieSeed, e.downloads = newURLNotes(seenLife), maphash.MakeSeed(), e.newDownloads()
	e.links = straggler.New(e.ctx, cfg.Network, cfg.SliceSize)
	e.chains = chain.New(cfg.Network.View().Self.ID, e.links)
	e.outages = outage.New(e.ctx, outage.Config{
		Network: cfg.Network, Offline: cfg.Offline, Believes: func() bool { return !e.trust.Certifies() }, Probe: e.probe, Spawn: e.spawn,
	})
	e.callbacks = callback.Table{Wire: &e.wire, Notices: e.notices}
	e.rules.Store(cfg.Rules)
	e.SetPlacement(unplaced{})
	cfg.Network.Handle(wire.Lookup, e.serveLookup)
	cfg.Network.Handle(wire.Copy, e.Serve)
	cfg.Network.Handle(wire.Download, e.serveDownload)
	cfg.Network.Handle(callback.Service, e.callbacks.Serve)
	link.Serve(cfg.Network, wire.Offer, e.serveOffer)
	return e
}

// SetPlacement gives the policy its say.
func (e *Engine) SetPlacement(p Placement) { e.placement.Store(&p) }

func (e *Engine) policy() Placement { return *e.placement.Load() }

// SetRules replaces the per-host rules. They apply to stored objects too.
func (e *Engine) SetRules(s *rules.Set) { e.rules.Store(s) }

// Key returns the cache key of a URL under the node's rules.
func (e *Engine) Key(u *url.URL) string {
	return httpcache.Key(u, e.effect(u).Query(u.RawQuery))
}

func (e *Engine) effect(u *url.URL) rules.Effect { return effectOf(e.rules.Load(), u) }

func effectOf(set *rules.Set, u *url.URL) rules.Effect {
	if object.IsNamed(u.Scheme) {
		return rules.Effect{}
	}
	return set.Match(u.Host, rawurl.Escaped(u))
}

// spawn runs f in the background, and reports false if the Engine is closed.
func (e *Engine) spawn(f func()) bool {
	e.life.RLock()
	defer e.life.RUnlock()
	if e.ctx.Err() != nil {
		return false
	}
	e.background.Go(f)
	return true
}

// Close ends every fetch and waits for the background work.
func (e *Engine) Close() {
	e.life.Lock()
	e.cancel()
	e.life.Unlock()
	e.background.Wait()
}
