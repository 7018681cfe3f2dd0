// Package purge removes objects from every node, and keeps them removed. Each
// removal leaves a tombstone that says "whatever was fetched before now is dead".
// Tombstones are sent to all nodes at once, and a node that missed some learns
// them from any peer when it returns.
package purge

import (
	"slices"
	"strings"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/feed"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// How many tombstones a node remembers. The two kinds are limited apart, so that
// a flood of unsafe requests can't push out an operator's purge.
const (
	maxPurges        = 4096
	maxInvalidations = 32768
)

// tombstone is an operator's purge of a URL or prefix, or the invalidation of a
// Point by an unsafe request, whose URL may be private and so doesn't travel.
type tombstone struct {
	ID     uint64     `cbor:"1,keyasint"`
	URL    string     `cbor:"2,keyasint,omitempty"`
	Prefix bool       `cbor:"3,keyasint,omitempty"`
	Point  ring.Point `cbor:"4,keyasint,omitempty"`
	// At is on this node's clock. On the wire it is an age.
	At object.Instant `cbor:"5,keyasint"`
	// Tags and Soft are for marks alone. Tags narrow it to the responses that have one of them.
	Tags []string `cbor:"6,keyasint,omitempty"`
	Soft bool     `cbor:"7,keyasint,omitempty"`

	sequence uint64
}

// operators tells a purge from an invalidation.
func (t *tombstone) operators() bool { return t.URL != "" || len(t.Tags) > 0 }

func (t *tombstone) covers(url string) bool {
	return url == t.URL || t.Prefix && strings.HasPrefix(url, t.URL)
}

// queue is a bounded list of tombstones, in the order learnt.
type queue struct {
	entries []tombstone
	// floor is the time of the latest one forgotten. Nothing as old is taken
	// again, or forgotten tombstones would circle the ring for ever.
	floor object.Instant
}

// log is the tombstones that one node knows.
type log struct {
	mu                    sync.RWMutex
	purges, invalidations queue
	known                 map[uint64]struct{}
	byPoint               map[ring.Point]object.Instant
	latestPurge           object.Instant
	sequence              uint64
}

func newLog() *log {
	return &log{known: map[uint64]struct{}{}, byPoint: map[ring.Point]object.Instant{}}
}

// add records tombstones, and returns those that were news.
func (l *log) add(tombstones []tombstone) []tombstone {
	l.mu.Lock()
	defer l.mu.Unlock()
	var news []tombstone
	for _, t := range tombstones {
		q, limit := &l.invalidations, maxInvalidations
		if t.operators() {
			q, limit = &l.purges, maxPurges
		}
		if _, seen := l.known[t.ID]; seen || t.At <= q.floor {
			continue
		}
		l.sequence++
		t.sequence = l.sequence
		l.known[t.ID] = struct{}{}
		if !t.operators() {
			l.byPoint[t.Point] = max(l.byPoint[t.Point], t.At)
		} else {
			l.latestPurge = max(l.latestPurge, t.At)
		}
		if q.entries = append(q.entries, t); len(q.entries) > limit {
			l.forgetOldest(q)
		}
		news = append(news, t)
	}
	return news
}

func (l *log) forgetOldest(q *queue) {
	t := q.entries[0]
	q.entries, q.floor = q.entries[1:], max(q.floor, t.At)
	delete(l.known, t.ID)
	if !t.operators() && l.byPoint[t.Point] == t.At {
		delete(l.byPoint, t.Point)
	}
}

func (l *log) dead(key string, p ring.Point, asked object.Instant) bool {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if at, found := l.byPoint[p]; found && asked <= at {
		return true
	}
	return asked <= l.latestPurge && asked <= cutoff(l.purges.entries, key)
}

// cutoff is the time of the latest of the purges that cover a key, or zero.
func cutoff(purges []tombstone, key string) object.Instant {
	var latest object.Instant
	url := object.URLOf(key)
	for i := range purges {
		if purges[i].At > latest && purges[i].covers(url) {
			latest = purges[i].At
		}
	}
	return latest
}

// after returns the tombstones that follow a place in the log, as many as fit in
// about the given bytes, and the place that they end at.
func (l *log) after(place uint64, room int) ([]tombstone, uint64) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	rest := func(q queue) []tombstone {
		i, _ := slices.BinarySearchFunc(q.entries, place+1, func(t tombstone, s uint64) int { return int(int64(t.sequence - s)) })
		return q.entries[i:]
	}
	var page []tombstone
	for a, b := rest(l.purges), rest(l.invalidations); len(a)+len(b) > 0; {
		if room <= 0 {
			return page, page[len(page)-1].sequence
		}
		if len(a) == 0 || len(b) > 0 && b[0].sequence < a[0].sequence {
			a, b = b, a
		}
		page, room, a = append(page, a[0]), room-len(a[0].URL)-len(strings.Join(a[0].Tags, "  "))-40, a[1:]
	}
	return page, l.sequence
}

func (l *log) end() uint64 {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.sequence
}

func (l *log) latest() object.Instant {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.latestPurge
}

// feed shares the log with the peers, whose tombstones go to apply.
func (l *log) feed(n link.Network, service, topic string, apply func([]tombstone)) *feed.Feed[tombstone] {
	return feed.New(n, service, topic, feed.Log[tombstone]{
		End: l.end,
		After: func(place uint64, room int) ([]tombstone, uint64) {
			page, end := l.after(place, room)
			return swapTimesAndAges(page), end
		},
		Learn: func(aged []tombstone) { apply(swapTimesAndAges(aged)) },
	})
}

func (l *log) allPurges() []tombstone {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return slices.Clone(l.purges.entries)
}

// swapTimesAndAges turns times into ages, or ages into times on this node's clock.
func swapTimesAndAges(tombstones []tombstone) []tombstone {
	now, flipped := object.Now(), slices.Clone(tombstones)
	for i := range flipped {
		flipped[i].At = now - max(flipped[i].At, 0)
	}
	return flipped
}
