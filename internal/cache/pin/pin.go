// Package pin keeps objects in the cluster until the operator lets them go.
//
// Every node knows every pin. Each piece of a pin, which is an object or a slice, has two
// keepers: its home, and the node that would be its home next, in another zone if there is
// one. A keeper's store doesn't evict the piece, and a keeper that lacks it copies it from a
// peer. Any other node that has the piece holds on to it until both keepers do. What no node
// has is fetched again.
package pin

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
	"github.com/cobweb-proxy/cobweb/internal/mesh/feed"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// topic names the card of the nodes that know pins. Only those can be keepers.
	topic = "pins"
	// copies is how many keepers a piece has.
	copies = 2
)

// Config is what a Manager works with.
type Config struct {
	Table   *Table
	Network link.Network
	Store   *store.Store
	Engine  *lookup.Engine
	Catalog *catalog.Catalog
	// Fetch warms a URL, an image or a model.
	Fetch func(context.Context, warm.Request) (warm.Result, error)
	// Copy runs move once the replication budget has room for size bytes.
	Copy func(ctx context.Context, peer string, size int64, urgent bool, move func(limit int64) (int64, error)) error
	// Untrusted keeps even the copies that an operator waits for within that budget.
	Untrusted bool
	// Absent counts the members of the cluster that are down, and Purged is the time of the last purge.
	Absent func() int
	Purged func() object.Instant
	Log    *slog.Logger
}

// Manager is one node's share of the work.
type Manager struct {
	Config
	claims   claims
	feed     *feed.Feed[*record]
	quotes   *link.Gatherer[*record, quote]
	announce *link.Gatherer[announcement, receipt]
	// admitting is held from a quote until the pin is announced, so that two can't take one room.
	admitting sync.Mutex
	// changes counts the arrivals of pinned objects, which may be new versions.
	changes atomic.Uint64
	keepers atomic.Pointer[[2]*ring.View] // a view, and the keepers in it
	trouble atomic.Pointer[trouble]
}

// New protects what the store has of the pins, and starts answering peers.
func New(cfg Config) *Manager {
	m := &Manager{Config: cfg, claims: newClaims(cfg.Store)}
	m.trouble.Store(new(trouble))
	for _, r := range cfg.Table.live() {
		m.claim(r, func(catalog.Piece, bool) bool { return true })
	}
	m.quotes = link.NewGatherer(cfg.Network, "pin-quote/1", m.serveQuote)
	m.announce = link.NewGatherer(cfg.Network, "pin/1", m.serveAnnouncement)
	m.feed = feed.New(cfg.Network, "pin-log/1", topic, feed.Log[*record]{
		End: cfg.Table.end, After: cfg.Table.after, Learn: func(records []*record) { _ = m.learn(records...) },
	})
	return m
}

// Run keeps the pins until ctx ends.
func (m *Manager) Run(ctx context.Context) {
	m.feed.Sync(ctx)
	var running sync.WaitGroup
	running.Go(func() { m.feed.Run(ctx) })
	(&repairer{Manager: m, running: &running}).run(ctx)
	running.Wait()
}

// learn takes records, and reports if they couldn't be saved.
func (m *Manager) learn(records ...*record) error {
	news := m.Table.add(records)
	if len(news) == 0 {
		return nil
	}
	for _, r := range news {
		m.claim(r, func(_ catalog.Piece, kept bool) bool { return kept })
	}
	err := m.Table.journal.save(news, m.Table.all)
	if err != nil {
		m.Log.Warn("a change of pins is in force but not saved; after a restart only peers will remember it", "error", err)
	}
	return err
}

// view is the ring without the nodes that know no pins.
func (m *Manager) view() *ring.View {
	all := m.Network.View()
	if known := m.keepers.Load(); known != nil && known[0] == all {
		return known[1]
	}
	keepers := all
	if unfit := func(p ring.Member) bool { return p.Cards[topic] == nil }; slices.ContainsFunc(all.Peers, unfit) {
		keepers = &ring.View{Self: all.Self, Peers: slices.DeleteFunc(slices.Clone(all.Peers), unfit)}
	}
	m.keepers.Store(&[2]*ring.View{all, keepers})
	return keepers
}

// homes returns up to n nodes: the one that fetches a piece for the cluster, and the next in line.
func homes(view *ring.View, piece catalog.Piece, n int) []*ring.Member {
	return view.ClusterHomes(piece.Whole, piece.Point, n)
}

func keeps(view *ring.View, piece catalog.Piece) bool {
	return slices.Contains(homes(view, piece, copies), &view.Self)
}

func isHome(view *ring.View, piece catalog.Piece) bool {
	return slices.Contains(homes(view, piece, 1), &view.Self)
}
