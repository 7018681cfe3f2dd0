package sim

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/replication"
)

// node is one simulated node, and the control.Host of its policy.
type node struct {
	c     *cluster
	index int
	self  ring.Member
	view  *ring.View
	up    bool
	// life counts the stops and starts, so that what was begun in one life
	// doesn't end in the next.
	life    int
	started time.Duration

	settings  control.Settings
	placement lookup.Placement
	active    replication.Active // nil under a baseline
	// counted is the policy's status at the last tick.
	counted control.Status
	in, out *budget.Meter

	cache *evict.Cache
	// editions describes the stored objects, but for those that stay the same
	// throughout the run.
	editions map[ring.Point]edition
	pinned   map[ring.Point]bool
	hits     []ring.Point
	flights  map[ring.Point]reply

	// holders has a peer for each object that the node lacks as its new home.
	holders map[ring.Point]*node
	// takeovers and backups are the copies that it has yet to take from peers.
	takeovers, backups copyQueue
}

// edition is one download or revalidation of an object.
type edition struct {
	born    time.Duration
	version int
}

func (c *cluster) newNode(index int, self ring.Member) *node {
	room := store.Capacity(c.Disk[index])
	n := &node{
		c: c, index: index, self: self, up: true, cache: evict.New(room),
		editions: map[ring.Point]edition{}, in: budget.NewMeter(c.MaxBandwidth), out: budget.NewMeter(c.MaxBandwidth),
		settings: control.Settings{
			Room: room, MaxBandwidth: c.MaxBandwidth, TargetHops: c.TargetHops,
			SaveBytes: c.Objective == "bytes", Balanced: c.Objective == "balanced",
			MinCopies: c.MinCopies, OriginLimit: c.OriginLimit, NoLoadSharing: c.NoLoadSharing,
		},
	}
	n.cache.Evicted = func(key uint64, _ int64, _ object.Class) { delete(n.editions, ring.Point(key)) }
	return n
}

func (n *node) preload() {
	if n.c.Preload == nil {
		return
	}
	n.pinned = map[ring.Point]bool{}
	pin := func(i int) {
		n.keep(i, edition{}, object.Placed)
		n.pinned[n.c.points[i]] = true
	}
	for _, i := range n.c.Preload(n.index) {
		pin(i)
		for slice := n.c.slices[i][0]; slice < n.c.slices[i][1]; slice++ {
			pin(slice)
		}
	}
	n.settings.Room -= n.cache.Bytes(object.Placed)
}

// largest is the size of the largest body that the node stores.
func (n *node) largest() int64 { return n.c.Disk[n.index] / 2 }

// start gives the node a new policy. Only its store is left of an earlier life.
func (n *node) start() (err error) {
	n.started, n.hits, n.flights, n.counted = n.c.now, nil, map[ring.Point]reply{}, control.Status{}
	n.holders, n.takeovers, n.backups = nil, copyQueue{}, copyQueue{}
	if n.placement, err = replication.NewPolicy(n.c.Policy, n); err != nil {
		return err
	}
	if n.active, _ = n.placement.(replication.Active); n.active != nil {
		n.after(control.Interval/2+time.Duration(n.c.random.Int64N(int64(control.Interval/2))), n.tick)
	}
	if n.c.Wrap != nil {
		n.placement = n.c.Wrap(n.index, n.wholeView, n.placement)
	}
	n.startRouter()
	return nil
}

// after runs f later, unless the node has stopped by then.
func (n *node) after(d time.Duration, f func()) {
	life := n.life
	n.c.after(d, func() {
		if n.up && n.life == life {
			f()
		}
	})
}

func (n *node) tick() {
	n.active.Tick()
	s := n.active.Status()
	if n.c.now >= n.c.Workload.Warmup {
		n.c.recorder.Round(int(s.LevelChanges-n.counted.LevelChanges), int(s.Decided-n.counted.Decided))
	}
	n.counted = s
	n.after(control.Interval, n.tick)
}

func (n *node) keep(i int, e edition, class object.Class) bool {
	o, p := &n.c.objects[i], n.c.points[i]
	if n.pinned[p] {
		class = object.Placed
	}
	if o.Size > n.largest() || !n.cache.Add(uint64(p), store.Charge(o.Size), class) {
		n.drop(p)
		return false
	}
	n.refresh(i, e)
	return true
}

func (n *node) refresh(i int, e edition) {
	if o := &n.c.objects[i]; o.ChangeEvery > 0 || o.Lifetime <= 2*n.c.Workload.Duration {
		n.editions[n.c.points[i]] = e
	}
}

func (n *node) drop(p ring.Point) {
	n.cache.Remove(uint64(p))
	delete(n.editions, p)
}

func (n *node) holds(p ring.Point) (stored, placed bool) {
	_, class, stored := n.Stat(p)
	return stored, class == object.Placed
}

func (n *node) each(visit func(p ring.Point, size int64, class object.Class)) {
	n.cache.Each(func(key uint64, size int64, class object.Class) bool {
		visit(ring.Point(key), size, class)
		return true
	})
}
