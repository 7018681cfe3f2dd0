package handover

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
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
	// forBackup offers them to a next home, which takes them into half of its disk.
	forBackup purpose = iota
	// forHome only asks their home which of them it has.
	forHome
	// forGood comes from a node that retires, and is outside the bandwidth budget.
	forGood
	// forZone offers backups to another zone.
	forZone
	// forCount only asks which of them it keeps, as backups at least.
	forCount
	// forOverflow offers the backups that a next home declined, for any room that is left.
	forOverflow
)

// offer names objects that the sender has. The receiver copies those that it lacks.
type offer struct {
	Purpose purpose `cbor:"1,keyasint,omitempty"`
	Entries []entry `cbor:"2,keyasint"`
}

// answer says whether the receiver now has each object, and how much of its disk is left for backups.
type answer struct {
	Held []bool `cbor:"1,keyasint"`
	Room int64  `cbor:"2,keyasint"`
	Disk int64  `cbor:"3,keyasint"`
}

func (h *Handover) serveOffer(ctx context.Context, from string, o offer) (*answer, error) {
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
	held, disk, least := make([]bool, len(o.Entries)), h.cfg.Store.Stats().DiskLimit, object.Backup
	if o.Purpose == forHome || o.Purpose == forGood {
		least = object.Passive
	}
	var workers errgroup.Group
	workers.SetLimit(inheritWorkers)
	for i, e := range o.Entries {
		workers.Go(func() (err error) {
			switch {
			case e.Size < 0:
			case o.Purpose == forGood:
				err = h.take(ctx, from, &e, object.Passive, copier)
			case o.Purpose == forBackup && h.cfg.Copies > 1:
				err = h.takeBackup(ctx, from, &e, disk/2, copier)
			case o.Purpose == forOverflow && h.cfg.Copies > 1:
				err = h.takeBackup(ctx, from, &e, 0, copier)
			case o.Purpose == forZone && h.cfg.Copies > 1:
				err = h.takeFarBackup(ctx, from, &e, copier)
			}
			stored, ok := h.cfg.Store.Stat(e.Point)
			held[i] = err == nil && ok && stored.Class >= least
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
	return &answer{held, h.cfg.Store.Room(object.Spare), disk}, nil
}

func (h *Handover) departing() bool { return h.leaving.Load() || h.retiring.active() }
