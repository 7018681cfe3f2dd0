// Package sites carries out site policies on live nodes.
//
// Every node keeps a record of every site: what the operator asked for, the graph,
// and the plan. The home of a site's root URL crawls, surveys the nodes and
// publishes the plan. It keeps nothing that the others lack, so when it dies the
// next closest node simply carries on. Each node fetches its own share, and sends
// requests for the rest to the nearest holder.
package sites

import (
	"context"
	"fmt"
	"hash/maphash"
	"log/slog"
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Config is what a Manager works with.
type Config struct {
	// Dir is where the records are kept. It is made when first needed.
	Dir string
	// Capacity is what the store can hold, as store.Charge counts.
	Capacity int64
	Network  link.Network
	Store    *store.Store
	Engine   *lookup.Engine
	Origin   *origin.Client
	// Transfer runs move once the replication budget has room for size bytes, here
	// and at the sending peer, and charges what move returns. If move finds its
	// limit too low, it is run again with more.
	Transfer func(ctx context.Context, peer string, size int64, move func(limit int64) (int64, error)) error
	Log      *slog.Logger
}

// Watcher is told of a client's request. The key is valid only during the call.
type Watcher = func(client netip.Addr, key []byte)

// Manager is one node's part in the sites.
type Manager struct {
	Config
	table    atomic.Pointer[table]
	changing sync.Mutex // held while table is replaced
	changed  chan struct{}
	syncing  *semaphore.Weighted
	surveys  *link.Gatherer[question, answer]
	seed     maphash.Seed
	// progress holds a *progress for each site, by name.
	progress sync.Map
	// slices holds the key of each slice of an object in a share, by point.
	slices sync.Map
	// first is the table that the node started with.
	first *table
}

// New reads the saved sites and starts answering peers. Run does the rest.
func New(cfg Config) (*Manager, error) {
	m := &Manager{Config: cfg, changed: make(chan struct{}, 1), syncing: semaphore.NewWeighted(1), seed: maphash.MakeSeed()}
	saved, err := m.load()
	if err != nil {
		return nil, fmt.Errorf("can't read the site plans: %w", err)
	}
	m.table.Store(&table{})
	if len(saved) > 0 {
		m.install(saved)
	}
	m.first = m.table.Load()
	link.Serve(m.Network, indexService, m.serveIndex)
	link.Serve(m.Network, blobService, m.serveBlob)
	link.Serve(m.Network, historyService, m.serveHistory)
	m.surveys = link.NewGatherer(m.Network, surveyService, m.answer)
	return m, nil
}

// Wrap lays the plans over a policy.
func (m *Manager) Wrap(base lookup.Placement) lookup.Placement {
	return Placement{base, m.Network.View, func(key string) Entry { return m.table.Load().find(key) }}
}

// Room is the part of the disk that is set aside for sites.
func (m *Manager) Room() int64 { return m.table.Load().reserved }

// Holds reports whether a plan placed the point on this node.
func (m *Manager) Holds(p ring.Point) bool {
	_, isSlice := m.slices.Load(p)
	return isSlice || m.table.Load().held[p]
}

// tick is how often the cards of peers are compared, and homes look for work.
const tick = 500 * time.Millisecond

// Run follows the plans until the context ends. It hands setWatcher a Watcher
// while some policy uses traffic, and nil otherwise.
func (m *Manager) Run(ctx context.Context, setWatcher func(Watcher)) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() {
		var seen map[string]string
		for wait.Sleep(ctx, tick) {
			seen = m.compareCards(ctx, seen)
		}
	})
	followers, homes := tasks[*local]{}, tasks[object.Instant]{}
	for was := m.first; ; {
		t := m.table.Load()
		var watcher Watcher
		orders, followed := map[string]object.Instant{}, map[string]*local{}
		for name, l := range t.live {
			orders[name], followed[name] = l.Version.Ordered, l.followed
			if l.Spec.Policy.UsesTraffic() {
				watcher = m.watch
			}
		}
		setWatcher(watcher)
		followers.stopOutdated(followed)
		m.release(was, t)
		was = t
		followers.startMissing(ctx, &running, followed, m.follow)
		homes.stopOutdated(orders)
		homes.startMissing(ctx, &running, orders, m.planLoop)
		select {
		case <-m.changed:
		case <-ctx.Done():
			return
		}
	}
}

// adopt takes a version of a site if it is the newest yet.
func (m *Manager) adopt(s *site) {
	m.changing.Lock()
	defer m.changing.Unlock()
	all := map[string]*site{}
	maps.Copy(all, m.table.Load().all)
	if have := all[s.name]; have != nil && !s.Version.after(have.Version) {
		return
	}
	if err := m.save(s); err != nil {
		m.Log.Warn("can't save a site's plan; after a restart it must come from a peer", "site", s.name, "error", err)
	}
	all[s.name] = s
	m.install(all)
}

// spareShare is the part of the store, as a divisor, that sites never take: charges
// are estimates, and a body in transit needs room too.
const spareShare = 16

func (m *Manager) install(all map[string]*site) {
	t := newTable(all, m.table.Load(), m.Network.View().Self.ID, m.Capacity-m.Capacity/spareShare)
	m.table.Store(t)
	m.Network.Publish(cardTopic, t.card())
	select {
	case m.changed <- struct{}{}:
	default:
	}
}

// publish makes a record the cluster's. The nodes that answer have it on return,
// and the others find it on a card.
func (m *Manager) publish(ctx context.Context, r record, c *content) error {
	r.Version.By = m.Network.View().Self.ID
	s, err := newSite(r, c)
	if err != nil {
		return err
	}
	m.adopt(s)
	m.ask(ctx, question{})
	return nil
}

// tasks keeps one goroutine running for each site, and replaces it when the value
// that it was started for changes.
type tasks[T comparable] map[string]task[T]

type task[T comparable] struct {
	value  T
	cancel context.CancelFunc
	done   chan struct{}
}

// stopOutdated returns once the tasks that are no longer wanted have ended.
func (ts tasks[T]) stopOutdated(wanted map[string]T) {
	for name, t := range ts {
		if value, ok := wanted[name]; !ok || value != t.value {
			t.cancel()
			<-t.done
			delete(ts, name)
		}
	}
}

func (ts tasks[T]) startMissing(ctx context.Context, running *sync.WaitGroup, wanted map[string]T, run func(context.Context, string, T)) {
	for name, value := range wanted {
		if _, ok := ts[name]; ok {
			continue
		}
		ctx, cancel := context.WithCancel(ctx)
		t := task[T]{value, cancel, make(chan struct{})}
		ts[name] = t
		running.Go(func() {
			defer close(t.done)
			run(ctx, name, value)
		})
	}
}
