package pin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/replica"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// A pass is made when something has changed, which is looked for every lookEvery. One that
	// leaves work is repeated after firstRetry, and then at twice the interval up to passEvery.
	lookEvery  = 500 * time.Millisecond
	firstRetry = time.Second
	passEvery  = time.Minute
	// copyTime is how long a pass copies before it looks at the ring again.
	copyTime = 15 * time.Second
)

// repairer brings the node's store into line with the pins. Only run uses it.
type repairer struct {
	*Manager
	running *sync.WaitGroup
	// compared has the pieces whose version wasn't the pinned one even after a copy from a peer.
	compared map[catalog.Piece]bool
	refetcher
}

// circumstances changes whenever a pass is called for.
func (r *repairer) circumstances() string {
	var members uint64
	for _, peer := range r.view().Peers {
		members += ring.Mix(uint64(peer.Position) + uint64(ring.PointOf(peer.Zone+string(peer.Cards[ring.CapacityTopic]))))
	}
	return fmt.Sprint(members, r.Table.end(), r.changes.Load(), r.Purged())
}

func (r *repairer) run(ctx context.Context) {
	var seen string
	var due time.Time
	for retry, rest := firstRetry, lookEvery; wait.Sleep(ctx, rest); {
		if pins, _ := r.Table.counts(); pins == 0 {
			r.trouble.Store(new(trouble))
			continue
		}
		if now := r.circumstances(); now != seen {
			seen, retry = now, firstRetry
		} else if time.Now().Before(due) {
			continue
		}
		began := time.Now()
		wanted, census, settled := r.survey(ctx)
		rest = min(max(lookEvery, 4*time.Since(began)), passEvery) // Many pins mustn't keep a core busy.
		if copied := r.copyPieces(ctx, wanted, census); copied {
			retry = firstRetry
		} else if settled {
			retry = passEvery
		}
		due, retry = time.Now().Add(retry), min(2*retry, passEvery)
	}
}

// survey renews the node's claims, and returns the pieces that it should copy and who has them.
func (r *repairer) survey(ctx context.Context) (wanted []catalog.Piece, census catalog.Census, settled bool) {
	view, pins := r.view(), r.Table.live()
	var asked []catalog.Piece
	compared := map[catalog.Piece]bool{}
	for _, pin := range pins {
		for _, piece := range pin.pieces {
			_, here := r.Store.Stat(piece.Point)
			mine := keeps(view, piece)
			lacks := mine && !pin.underWay() && !r.current(piece)
			if lacks && here && r.compared[piece] {
				compared[piece] = true
			} else if lacks {
				wanted = append(wanted, piece)
			}
			if lacks || here && !mine || r.owns(view, pin) {
				asked = append(asked, piece)
			}
		}
	}
	r.compared, census, settled = compared, r.Catalog.Census(ctx, asked), true
	var t trouble
	for _, pin := range pins {
		r.claim(pin, func(piece catalog.Piece, kept bool) bool {
			keepers := homes(view, piece, copies)
			all := len(keepers)
			lacking := len(slices.DeleteFunc(keepers, func(k *ring.Member) bool { return slices.Contains(census[piece.Point].Nodes, k.ID) }))
			needed := lacking == all || kept && lacking > 0
			settled = settled && !needed
			return needed
		})
		r.follow(ctx, view, pin)
		if !r.owns(view, pin) {
			continue
		}
		switch held := census.Copies(pin.pieces); {
		case held == 0:
			t.Missing++
			r.refetch(ctx, pin)
		case held < len(homes(view, pin.pieces[0], copies)):
			t.Single++
		}
	}
	r.forgetFound()
	wanted = slices.DeleteFunc(wanted, func(piece catalog.Piece) bool {
		if !r.claims.has(piece.Point) {
			t.ShortBytes += piece.Size()
		}
		return !r.claims.has(piece.Point)
	})
	r.trouble.Store(&t)
	return wanted, census, settled && len(wanted)+len(r.losses) == 0 && t == trouble{}
}

// owns reports whether this is the node that watches over a pin as a whole.
func (r *repairer) owns(view *ring.View, pin *record) bool {
	return isHome(view, pin.pieces[0]) && !pin.underWay()
}

// copyPieces copies within the replication budget, and reports whether it got anything.
func (r *repairer) copyPieces(ctx context.Context, wanted []catalog.Piece, census catalog.Census) (copied bool) {
	began := time.Now()
	for _, piece := range wanted {
		if ctx.Err() != nil || copied && time.Since(began) > copyTime {
			break
		}
		if r.current(piece) {
			continue
		}
		err := r.pull(ctx, piece, census, true)
		if err != nil {
			r.Log.Debug("a pinned object wasn't copied", "id", ring.IDOf(piece.Key()), "error", err)
		}
		if _, here := r.Store.Stat(piece.Point); here && (err == nil || errors.Is(err, replica.ErrNoCopy)) {
			r.compared[piece], copied = true, true
		}
	}
	return copied
}

// follow moves a pin on to the version of a URL that its home now has, unless the other
// keeper's was newer. An image or a model stays as it was pinned.
func (r *repairer) follow(ctx context.Context, view *ring.View, pin *record) {
	var changed []catalog.File
	for _, piece := range pin.pieces {
		if !r.compared[piece] || piece.IsSlice() || !isHome(view, piece) || object.IsNamed(piece.File.Key) {
			continue
		}
		switch meta := r.stored(piece); {
		case meta != nil && meta.Version == piece.File.Version:
		case meta == nil, meta.Status != piece.File.Status, meta.Status/100 != 2:
			r.refetch(ctx, pin) // The variant is lost, or a redirect may lead somewhere new.
		default:
			changed = append(changed, catalog.FileOf(meta, r.Engine.SliceSize()))
		}
	}
	if len(changed) > 0 {
		next := *pin
		next.Files, next.Revision = union(pin.Files, changed), pin.Revision+1
		_ = r.publish(ctx, next) // Each node that can't save it says so in its log.
	}
}
