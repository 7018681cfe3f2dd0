package purge

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/feed"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// purgeWait is how long an operator waits for the nodes, which scan their keys.
const purgeWait = 30 * time.Second

// Config is what a Purger works with.
type Config struct {
	// File keeps the operator's purges across restarts.
	File    string
	Store   *store.Store
	Network link.Network
	// Wait is how long an unsafe request waits for the other nodes to invalidate.
	Wait time.Duration
	Log  *slog.Logger
}

// Purger is one node's share of the work.
type Purger struct {
	Config
	log, marks        *log
	everyone, markers *link.Gatherer[[]tombstone, Receipt]
	feeds             [2]*feed.Feed[tombstone]
	saving            sync.Mutex

	mu      sync.Mutex
	next    *batch // invalidations that wait for the batch in flight
	sending bool
}

type batch struct {
	tombstones []tombstone
	sent       chan struct{}
}

// Receipt is one node's answer to a purge.
type Receipt struct {
	Node    string `cbor:"1,keyasint" json:"node"`
	Removed int    `cbor:"2,keyasint" json:"removed"`
	Stale   int    `cbor:"3,keyasint,omitempty" json:"stale,omitempty"`
}

// New loads the saved purges and starts answering peers.
func New(cfg Config) (*Purger, error) {
	p := &Purger{Config: cfg, log: newLog(), marks: newLog()}
	saved, err := load(cfg.File)
	if err != nil {
		return nil, err
	}
	p.log.add(saved.Purges)
	p.marks.add(saved.Marks)
	p.everyone = link.NewGatherer(cfg.Network, "purge/1", func(_ context.Context, aged []tombstone) Receipt {
		return Receipt{Node: cfg.Network.View().Self.Name, Removed: p.apply(swapTimesAndAges(aged))}
	})
	p.markers = link.NewGatherer(cfg.Network, "purge-mark/1", func(_ context.Context, aged []tombstone) Receipt {
		r := p.applyMarks(swapTimesAndAges(aged))
		r.Node = cfg.Network.View().Self.Name
		return r
	})
	p.feeds[0] = p.log.feed(cfg.Network, "purge-log/1", "purge", func(learnt []tombstone) { p.apply(learnt) })
	p.feeds[1] = p.marks.feed(cfg.Network, "purge-marks/1", MarksTopic, func(learnt []tombstone) { p.applyMarks(learnt) })
	return p, nil
}

// Sync carries out the purges that the node has missed. It is called before Run.
func (p *Purger) Sync(ctx context.Context) { p.eachFeed(ctx, (*feed.Feed[tombstone]).Sync) }

// Run keeps the node's tombstones in step with its peers' until ctx ends.
func (p *Purger) Run(ctx context.Context) { p.eachFeed(ctx, (*feed.Feed[tombstone]).Run) }

func (p *Purger) eachFeed(ctx context.Context, do func(*feed.Feed[tombstone], context.Context)) {
	var wg sync.WaitGroup
	for _, f := range p.feeds {
		wg.Go(func() { do(f, ctx) })
	}
	wg.Wait()
}

// Latest is the time of the last purge that an operator made.
func (p *Purger) Latest() object.Instant { return max(p.log.latest(), p.marks.latest()) }

// Covers reports whether a copy has been purged since it was asked for, or soft-purged
// and not marked so. Whoever stores a copy checks after storing it, so that either the
// check sees the tombstone or the removal sees the copy.
func (p *Purger) Covers(m *object.Meta) bool {
	return p.Dead(m.Key, ring.PointOf(m.Key), m.Asked) || p.marks.marked(m)
}

// Dead is Covers for a copy whose header isn't known. It leaves out marks.
func (p *Purger) Dead(key string, point ring.Point, asked object.Instant) bool {
	return p.log.dead(key, point, asked)
}

// Purge removes a URL, or all that start with it, from every node, with their
// variants and slices. It returns the receipts of the nodes that answered.
func (p *Purger) Purge(ctx context.Context, url string, prefix bool) []Receipt {
	return p.everyone.Ask(ctx, purgeWait, []tombstone{{ID: rand.Uint64(), URL: url, Prefix: prefix}})
}

// Apply is Purge for an operator's request, whose URL is a key by now, or empty beside tags.
func (p *Purger) Apply(ctx context.Context, r Request) []Receipt {
	if !r.IsMark() {
		return p.Purge(ctx, r.URL, r.Prefix)
	}
	return p.markers.Ask(ctx, purgeWait, []tombstone{{ID: rand.Uint64(), URL: r.URL, Prefix: r.Prefix || r.URL == "", Tags: r.Tags, Soft: r.Soft}})
}

// Invalidate removes the given keys here, then waits briefly for every other
// node to do so. Calls that overlap share one message.
func (p *Purger) Invalidate(ctx context.Context, keys ...string) {
	tombstones := make([]tombstone, len(keys))
	for i, key := range keys {
		tombstones[i] = tombstone{ID: rand.Uint64(), Point: ring.PointOf(key), At: object.Now()}
	}
	p.apply(tombstones)
	if len(p.Network.View().Peers) == 0 {
		return
	}
	p.mu.Lock()
	if p.next == nil {
		p.next = &batch{sent: make(chan struct{})}
	}
	b := p.next
	b.tombstones = append(b.tombstones, tombstones...)
	if !p.sending {
		p.sending = true
		go p.sendBatches()
	}
	p.mu.Unlock()
	select {
	case <-b.sent:
	case <-time.After(2 * p.Wait): // Distant nodes hear of it after the client has its answer.
	case <-ctx.Done():
	}
}

func (p *Purger) sendBatches() {
	for {
		p.mu.Lock()
		b := p.next
		p.next, p.sending = nil, b != nil
		p.mu.Unlock()
		if b == nil {
			return
		}
		p.everyone.Ask(context.Background(), p.Wait, swapTimesAndAges(b.tombstones))
		close(b.sent)
	}
}

// apply records tombstones and removes what they cover.
func (p *Purger) apply(tombstones []tombstone) (removed int) {
	var purges []tombstone
	for _, t := range p.log.add(tombstones) {
		if t.URL != "" {
			purges = append(purges, t)
			continue
		}
		for _, key := range p.Store.Keys(t.Point) {
			removed += p.Store.Remove(key, t.At)
		}
	}
	if len(purges) > 0 {
		removed += p.remove(purges)
		// Saved last: a node that dies in between learns the purge anew.
		p.save()
	}
	return removed
}

// remove carries out purges in one scan. A node that joins learns many at once, and a
// purge by tag makes one for each large file.
func (p *Purger) remove(purges []tombstone) (removed int) {
	p.Store.EachKey(func(key string) {
		if at := cutoff(purges, key); at > 0 {
			removed += p.Store.Remove(key, at)
		}
	})
	return removed
}
