package handover

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	offerService = "handover.offer"
	// An offer has up to offerEntries objects, and ends once it has offerBytes.
	offerEntries = 256
	offerBytes   = 64 << 20
	// entryBytes is about what an entry takes on the wire.
	entryBytes = 24
	// offerTimeout bounds an offer at both ends. What it leaves is offered again.
	offerTimeout = 10 * time.Minute
	// YieldEvery is how often a backup that waits for replicas looks again.
	YieldEvery = 250 * time.Millisecond
)

// purpose is why objects are offered.
type purpose uint8

const (
	// forBackup offers them to a next home.
	forBackup purpose = iota
	// forHome only asks their home which of them it has.
	forHome
	// forGood comes from a node that retires, and is outside the bandwidth budget.
	forGood
	// forZone offers backups to another zone.
	forZone
)

// offer names objects that the sender has. The receiver copies those that it lacks,
// and answers with whether it has each.
type offer struct {
	Purpose purpose `cbor:"1,keyasint,omitempty"`
	Entries []entry `cbor:"2,keyasint"`
}

func (h *Handover) serveOffer(ctx context.Context, from string, o offer) ([]bool, error) {
	if h.departing() {
		return nil, errLeaving
	} else if len(o.Entries) > offerEntries {
		return nil, errors.New("the offer is too long")
	}
	ctx, cancel := context.WithTimeout(ctx, offerTimeout)
	defer cancel()
	copier := h.cfg.Copy
	if o.Purpose == forGood && !h.cfg.Untrusted {
		copier = unmetered
	}
	// The offer itself is paid for first, which also paces the sender.
	size := int64(len(o.Entries)) * entryBytes
	if err := copier(ctx, from, size, false, func(int64) (int64, error) { return size, nil }); err != nil {
		return nil, err
	}
	held := make([]bool, len(o.Entries))
	var workers errgroup.Group
	workers.SetLimit(inheritWorkers)
	for i, e := range o.Entries {
		workers.Go(func() (err error) {
			switch {
			case e.Size < 0:
			case o.Purpose == forGood:
				err = h.take(ctx, from, &e, object.Passive, copier)
			case o.Purpose == forBackup && h.cfg.Copies > 1:
				err = h.takeBackup(ctx, from, &e, copier)
			case o.Purpose == forZone && h.cfg.Copies > 1:
				err = h.takeFarBackup(ctx, from, &e, copier)
			}
			stored, ok := h.cfg.Store.Stat(e.Point)
			held[i] = err == nil && ok && (o.Purpose == forBackup || o.Purpose == forZone || stored.Class >= object.Passive)
			if errors.Is(err, errNoRoom) || errors.Is(err, store.ErrNoRoom) || errors.Is(err, budget.ErrTooLarge) {
				return nil
			}
			return err
		})
	}
	if err := workers.Wait(); err != nil && o.Purpose != forGood {
		return nil, err
	}
	if h.departing() { // It may have listed its store before these came.
		return nil, errLeaving
	}
	return held, nil
}

func (h *Handover) departing() bool { return h.leaving.Load() || h.retiring.active() }

// offers gathers entries by peer, and sends them in batches.
type offers struct {
	h *Handover
	// answered is told of each entry, from any goroutine.
	answered func(e *entry, by recipient, held bool)
	open     map[recipient]*batch
	// failed is set once a peer hasn't answered. That peer is offered no more.
	failed sync.Map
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
func (s *offers) add(ctx context.Context, to *ring.Member, why purpose, e entry) {
	if s.open == nil {
		s.open = map[recipient]*batch{}
	}
	r := recipient{to.ID, why}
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
				var err error
				if held, err = s.h.sendOffer(ctx, r.peer, offer{r.why, b.entries}); err != nil {
					s.failed.Store(r.peer, err)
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

func (h *Handover) sendOffer(ctx context.Context, peer string, o offer) ([]bool, error) {
	ctx, cancel := context.WithTimeout(ctx, offerTimeout)
	defer cancel()
	return link.Call[[]bool](ctx, h.cfg.Network, peer, offerService, o)
}
