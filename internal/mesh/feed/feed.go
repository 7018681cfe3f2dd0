// Package feed keeps a log in step across the cluster. Each node shows on a card how far
// its own log goes, and its peers read the part that they lack. So a node that was away
// catches up from whichever peer it meets first.
package feed

import (
	"context"
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	syncEvery = 500 * time.Millisecond
	syncWait  = 3 * time.Second
	pageBytes = 512 << 10
)

// Log is a node's entries, numbered from one in the order that it learnt them.
type Log[Entry any] struct {
	// End returns the place of the last entry.
	End func() uint64
	// After returns the entries that follow a place, as many as fit in about the given
	// bytes, and the place that they end at.
	After func(place uint64, room int) ([]Entry, uint64)
	// Learn takes a peer's entries. One that is known already must not be added again.
	Learn func([]Entry)
}

// Feed is one node's end of one log.
type Feed[Entry any] struct {
	network        link.Network
	service, topic string
	log            Log[Entry]
	// epoch tells this run's places in the log from an earlier run's.
	epoch uint64
	// cursors is how far each peer's log has been read. Only Sync uses it.
	cursors map[string]cursor
}

// cursor is a place in one run of one node's log.
type cursor struct {
	Epoch uint64 `cbor:"1,keyasint"`
	Place uint64 `cbor:"2,keyasint"`
}

func (c cursor) card() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, c.Epoch), c.Place)
}

type page[Entry any] struct {
	Entries []Entry `cbor:"1,keyasint"`
	End     cursor  `cbor:"2,keyasint"`
}

// New serves a log to the peers. From then on the node has a card on the topic, which
// tells it from a node whose release lacks that log.
func New[Entry any](n link.Network, service, topic string, log Log[Entry]) *Feed[Entry] {
	f := &Feed[Entry]{network: n, service: service, topic: topic, log: log, epoch: rand.Uint64(), cursors: map[string]cursor{}}
	link.Serve(n, service, f.servePage)
	f.publish()
	return f
}

func (f *Feed[Entry]) publish() { f.network.Publish(f.topic, cursor{f.epoch, f.log.End()}.card()) }

func (f *Feed[Entry]) servePage(_ context.Context, _ string, from cursor) (page[Entry], error) {
	if from.Epoch != f.epoch {
		from.Place = 0
	}
	entries, end := f.log.After(from.Place, pageBytes)
	return page[Entry]{entries, cursor{f.epoch, end}}, nil
}

// Run keeps the log in step with the peers' until ctx ends.
func (f *Feed[Entry]) Run(ctx context.Context) {
	wait.Every(ctx, syncEvery, func() {
		f.publish()
		f.Sync(ctx)
	})
}

// Sync learns what the live peers have and this node lacks. A node calls it once
// before it takes clients, and Run does so from then on.
func (f *Feed[Entry]) Sync(ctx context.Context) {
	view := f.network.View()
	maps.DeleteFunc(f.cursors, func(id string, _ cursor) bool { _, live := view.Peer(id); return !live })
	var wg sync.WaitGroup
	reached := make([]cursor, len(view.Peers))
	for i, peer := range view.Peers {
		at, met := f.cursors[peer.ID]
		reached[i] = at
		if card := peer.Cards[f.topic]; !met || len(card) > 0 && string(card) != string(at.card()) {
			wg.Go(func() { reached[i] = f.read(ctx, peer.ID, at) })
		}
	}
	wg.Wait()
	for i, peer := range view.Peers {
		f.cursors[peer.ID] = reached[i]
	}
}

// read learns a peer's log from a place on, and returns how far it got.
func (f *Feed[Entry]) read(ctx context.Context, peer string, at cursor) cursor {
	ctx, cancel := context.WithTimeout(ctx, syncWait)
	defer cancel()
	for {
		got, err := link.Call[page[Entry]](ctx, f.network, peer, f.service, at)
		if err != nil {
			return at
		}
		if at = got.End; len(got.Entries) == 0 {
			return at
		}
		f.log.Learn(got.Entries)
	}
}
