package handover

import (
	"context"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// offers gathers entries by peer, and sends them in batches.
type offers struct {
	h *Handover
	// answered is told of each entry, from any goroutine.
	answered func(e *entry, by recipient, held bool)
	open     map[recipient]*batch
	// failed is set once a peer hasn't answered. That peer is offered no more.
	failed sync.Map
	// last has each peer's latest *answer.
	last sync.Map
}

type recipient struct {
	peer string
	why  purpose
}

type batch struct {
	entries []entry
	bytes   int64
}

func entryOf(s store.Summary) entry {
	return entry{Point: s.Point, Size: s.Size, Placed: s.Class == object.Placed}
}

// add offers an entry to a peer, now or later.
func (s *offers) add(ctx context.Context, peer string, why purpose, e entry) {
	if s.open == nil {
		s.open = map[recipient]*batch{}
	}
	r := recipient{peer, why}
	b := s.open[r]
	if b == nil {
		b = new(batch)
		s.open[r] = b
	}
	if b.entries, b.bytes = append(b.entries, e), b.bytes+e.Size; len(b.entries) == offerEntries || b.bytes >= offerBytes {
		s.flush(ctx)
	}
}

// flush sends all that waits, to all peers at once, and returns when they have answered.
func (s *offers) flush(ctx context.Context) {
	var sending sync.WaitGroup
	for r, b := range s.open {
		sending.Go(func() {
			var held []bool
			if _, failed := s.failed.Load(r.peer); !failed {
				if a, err := s.h.sendOffer(ctx, r.peer, offer{r.why, b.entries}); err != nil {
					s.failed.Store(r.peer, err)
				} else {
					held = a.Held
					s.last.Store(r.peer, &a)
				}
			}
			for i := range b.entries {
				s.answered(&b.entries[i], r, i < len(held) && held[i])
			}
		})
	}
	sending.Wait()
	clear(s.open)
}

// err is why a peer didn't answer, if one didn't.
func (s *offers) err() error {
	for _, err := range s.failed.Range {
		return err.(error)
	}
	return nil
}

func (h *Handover) sendOffer(ctx context.Context, peer string, o offer) (answer, error) {
	ctx, cancel := context.WithTimeout(ctx, offerTimeout)
	defer cancel()
	return link.Call[answer](ctx, h.cfg.Network, peer, offerService, o)
}
