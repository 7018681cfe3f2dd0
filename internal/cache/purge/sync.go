package purge

import (
	"context"
	"encoding/binary"
	"maps"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	syncService = "purge-log/1"
	cardTopic   = "purge"
	syncEvery   = 500 * time.Millisecond
	syncWait    = 3 * time.Second
	pageBytes   = 512 << 10
)

// cursor is a place in one run of one node's log.
type cursor struct {
	Epoch uint64 `cbor:"1,keyasint"`
	Place uint64 `cbor:"2,keyasint"`
}

func (c cursor) card() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, c.Epoch), c.Place)
}

type page struct {
	Tombstones []tombstone `cbor:"1,keyasint"`
	End        cursor      `cbor:"2,keyasint"`
}

func (p *Purger) servePage(_ context.Context, _ string, from cursor) (page, error) {
	if from.Epoch != p.epoch {
		from.Place = 0
	}
	tombstones, end := p.log.after(from.Place, pageBytes)
	return page{swapTimesAndAges(tombstones), cursor{p.epoch, end}}, nil
}

// Run keeps the node's tombstones in step with its peers' until ctx ends.
func (p *Purger) Run(ctx context.Context) {
	ticker := time.NewTicker(syncEvery)
	defer ticker.Stop()
	var published uint64
	for {
		if end := p.log.end(); end != published {
			published = end
			p.Network.Publish(cardTopic, cursor{p.epoch, end}.card())
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			p.Sync(ctx)
		}
	}
}

// Sync learns what the live peers have and this node lacks. A node calls it once
// before it takes clients, and Run does so from then on.
func (p *Purger) Sync(ctx context.Context) {
	view := p.Network.View()
	maps.DeleteFunc(p.cursors, func(id string, _ cursor) bool { _, live := view.Peer(id); return !live })
	var wg sync.WaitGroup
	reached := make([]cursor, len(view.Peers))
	for i, peer := range view.Peers {
		at, met := p.cursors[peer.ID]
		reached[i] = at
		if card := peer.Cards[cardTopic]; !met || len(card) > 0 && string(card) != string(at.card()) {
			wg.Go(func() { reached[i] = p.read(ctx, peer.ID, at) })
		}
	}
	wg.Wait()
	for i, peer := range view.Peers {
		if reached[i] != (cursor{}) {
			p.cursors[peer.ID] = reached[i]
		}
	}
}

// read applies a peer's log from a place on, and returns how far it got.
func (p *Purger) read(ctx context.Context, peer string, at cursor) cursor {
	ctx, cancel := context.WithTimeout(ctx, syncWait)
	defer cancel()
	for {
		got, err := link.Call[page](ctx, p.Network, peer, syncService, at)
		if err != nil {
			return at
		}
		p.apply(swapTimesAndAges(got.Tombstones))
		if at = got.End; len(got.Tombstones) == 0 {
			return at
		}
	}
}
