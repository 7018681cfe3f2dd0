// Package handover moves objects to their new home when the ring changes, so that
// the origin isn't asked for them again.
//
// The new home does the asking. After each change of members, it
// has its peers list what they hold of its partition. It copies what it lacks in the
// background, within the replication budget, and meanwhile sends a miss to the
// peer that listed the object. A node that is about to stop has its peers take
// what they will need of its store.
//
// A home also offers each object to the node that would be its home next, which
// keeps a backup, or else to the emptiest of the later homes. One that retires offers all it has in the same
// way. All of this happens within a zone, but for what zones.go lists. Nothing is
// remembered across a restart, and nothing needs to be.
package handover

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// maxAsked bounds the peers that one miss is sent to before the origin.
	maxAsked = 4
	// A peer gets a few round trips on top of its timeout. For one that only may have the
	// object they count as maxGuessTrip at most, which is enough for any path but not for
	// the seconds of queue that lost packets can leave on a connection.
	maxGuessTrip = 150 * time.Millisecond
	// maxRecent bounds the memory of what this node fetched from origins.
	maxRecent = 1 << 15
)

// Config is what a Handover works with.
type Config struct {
	Network link.Network
	Store   *store.Store
	Engine  *lookup.Engine
	// Placement is the policy, which the Handover wraps.
	Placement lookup.Placement
	Copy      Copier
	// Copies is how many nodes should hold each object while they have room for it.
	Copies int
	// ZoneBandwidth is the bytes a second of backups that may come from other zones.
	ZoneBandwidth int64
	// Untrusted keeps even a peer that retires to the budget.
	Untrusted bool
	// Busy reports whether there are replicas to be made, which go before backups.
	Busy func() bool
	Log  *slog.Logger
}

// Handover is a lookup.Placement that adds earlier holders to a home's route.
type Handover struct {
	lookup.Placement
	cfg Config

	// inventories has an entry for each peer in the view that has been asked for its
	// list. One without an entry may have anything.
	inventories sync.Map // peer ID to *inventory
	// recent is what this node fetched from origins. If another node turns out to
	// be the home, a copy that it has from before may be out of date.
	recent *lru.Cache[ring.Point, struct{}]

	// views are those from before and after the last change that Run has seen.
	views    atomic.Pointer[[2]*ring.View]
	backups  backups
	retiring retiring
	far      farBudget
	// unreported is what misses have taken from peers that haven't been told.
	unreported chan taken

	look    chan struct{} // has Run look at the view now
	turn    chan struct{} // held during a background copy, so none is made twice
	leaving atomic.Bool

	taken, takenBytes atomic.Int64
}

// New registers the services. Nothing is asked of peers until Run.
func New(cfg Config) *Handover {
	h := &Handover{Placement: cfg.Placement, cfg: cfg, look: make(chan struct{}, 1), turn: make(chan struct{}, 1)}
	h.backups.wake, h.backups.turn = make(chan struct{}, 1), make(chan struct{}, 1)
	h.retiring.turn, h.unreported = make(chan struct{}, 1), make(chan taken, offerEntries)
	h.far.meter, h.far.began = budget.NewMeter(cfg.ZoneBandwidth), time.Now()
	h.recent, _ = lru.New[ring.Point, struct{}](maxRecent) // It fails only on a bad size.
	cfg.Network.Handle(listService, h.serveList)
	link.Serve(cfg.Network, keysService, h.serveKeys)
	link.Serve(cfg.Network, inheritService, h.serveInherit)
	link.Serve(cfg.Network, offerService, h.serveOffer)
	link.Serve(cfg.Network, takenService, h.serveTaken)
	return h
}

// Route sends the home's miss to the peers that have the object, or still may.
func (h *Handover) Route(key string, p ring.Point, relayed bool) []ring.Hop {
	route := h.Placement.Route(key, p, relayed)
	view := h.view()
	if !view.IsHome(p) {
		return route
	}
	var holders, unknown []ring.Hop
	for _, m := range view.Peers {
		if held := h.inventoryOf(m.ID); held != nil && held.find(p) != nil {
			holders = append(holders, ring.Hop{Member: m, StoredOnly: true, Inherit: true})
		} else if (held == nil || !held.covers(&m, p)) && m.Stores() {
			m.RTT = min(m.RTT, maxGuessTrip)
			unknown = append(unknown, ring.Hop{Member: m, StoredOnly: true})
		}
	}
	if len(unknown) > 0 {
		signal(h.look)
	}
	if len(holders)+len(unknown) == 0 {
		return route
	}
	likely := h.likelyHolders(view, p)
	distance := func(hop ring.Hop) uint64 {
		if i := slices.Index(likely, hop.ID); i >= 0 {
			return uint64(i)
		}
		return max(p.Distance(hop.Position), uint64(len(likely)))
	}
	closer := func(a, b ring.Hop) int { return cmp.Compare(distance(a), distance(b)) }
	slices.SortFunc(holders, closer)
	slices.SortFunc(unknown, closer)
	extra := slices.Concat(holders, unknown)
	return slices.Concat(route, extra[:min(len(extra), maxAsked)])
}

// likelyHolders returns the IDs of the peers that were the home of p until lately, and then of
// those that would be without this node. A node that has just started knows only the latter.
func (h *Handover) likelyHolders(now *ring.View, p ring.Point) (ids []string) {
	if views := h.views.Load(); views != nil {
		for _, v := range slices.Backward(views[:]) {
			ids = append(ids, v.Closest(p).ID)
		}
	}
	for _, m := range now.Homes(p, 1+maxAsked) {
		ids = append(ids, m.ID)
	}
	return ids
}

// Keep treats what a home gets from a peer as if it had fetched it.
func (h *Handover) Keep(key string, p ring.Point, size int64, role lookup.Role) (object.Class, bool) {
	if role != lookup.Fetcher && h.view().IsHome(p) {
		role = lookup.Fetcher
	}
	return h.Placement.Keep(key, p, size, role)
}

// Observe notes that the object is here, and needn't be sought any more.
func (h *Handover) Observe(a lookup.Arrival) {
	if a.Peer == "" {
		h.recent.Add(a.Point, struct{}{})
	} else if !a.Far && h.view().IsHome(a.Point) {
		select {
		case h.unreported <- taken{a.Peer, a.Point}:
		default:
		}
	}
	if h.cfg.Copies > 1 && (!a.Renewed || a.Changed) && h.view().IsHome(a.Point) {
		h.backups.add(a.Point)
	}
	h.eachInventory(func(held *inventory) { held.settle(held.find(a.Point)) })
	h.Placement.Observe(a)
}

// Stats describes the handovers to this node.
type Stats struct {
	// Outstanding counts the copies that peers have and this node, as home, lacks.
	Outstanding int64
	// Objects and Bytes have been copied in the background, or from leaving peers.
	Objects, Bytes int64
}

// Stats returns the figures since the start.
func (h *Handover) Stats() Stats {
	s := Stats{Objects: h.taken.Load(), Bytes: h.takenBytes.Load()}
	h.eachInventory(func(held *inventory) { s.Outstanding += held.outstanding.Load() })
	return s
}

func (h *Handover) inventoryOf(peer string) *inventory {
	value, _ := h.inventories.Load(peer)
	held, _ := value.(*inventory)
	return held
}

func (h *Handover) eachInventory(f func(*inventory)) {
	for _, held := range h.inventories.Range {
		f(held.(*inventory))
	}
}
