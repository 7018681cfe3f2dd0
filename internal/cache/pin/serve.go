package pin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/replica"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

const (
	// copyWait is how long an operator waits for the keepers, and pullWait bounds one piece.
	copyWait = 6 * time.Hour
	pullWait = 30 * time.Minute
	// copyWorkers is how many pieces a keeper copies at once for an operator.
	copyWorkers = 4
)

// announcement is a new record. With Copy the keepers answer once they have their pieces.
type announcement struct {
	Record *record `cbor:"1,keyasint"`
	Copy   bool    `cbor:"2,keyasint,omitempty"`
}

type receipt struct {
	Error string `cbor:"1,keyasint,omitempty"`
}

func (m *Manager) serveAnnouncement(ctx context.Context, a announcement) (answer receipt) {
	if a.Record == nil {
		return answer
	}
	own := *a.Record // The sender's is being read for other peers.
	err := m.learn(&own)
	if r := m.Table.get(own.id()); a.Copy && r.live() {
		err = m.copyNow(ctx, r)
	}
	if err != nil {
		answer.Error = fmt.Sprintf("%s: %v", m.Network.View().Self.Name, err)
	}
	return answer
}

// copyNow takes this node's pieces of a pin as fast as the links allow.
func (m *Manager) copyNow(ctx context.Context, r *record) error {
	view := m.view()
	wanted := slices.DeleteFunc(slices.Clone(r.pieces), func(piece catalog.Piece) bool {
		return !keeps(view, piece) || !m.claims.has(piece.Point) || m.current(piece)
	})
	census := m.Catalog.Census(ctx, wanted)
	var workers errgroup.Group
	workers.SetLimit(copyWorkers)
	for _, piece := range wanted {
		workers.Go(func() error { return m.pull(ctx, piece, census, m.Untrusted) })
	}
	return workers.Wait()
}

// stored returns what this node has of a piece's variant, or nil. The piece is no slice.
func (m *Manager) stored(piece catalog.Piece) *object.Meta {
	for _, meta := range m.Store.Inspect(piece.File.Key) {
		if meta.Variant == piece.File.Variant && !meta.Local {
			return meta
		}
	}
	return nil
}

// current reports whether this node has a piece, in the version that was pinned.
func (m *Manager) current(piece catalog.Piece) bool {
	if _, here := m.Store.Stat(piece.Point); !here || piece.IsSlice() {
		return here
	}
	meta := m.stored(piece)
	return meta != nil && meta.Version == piece.File.Version
}

// pull copies a piece from the home or another keeper, or else from any node that has it.
func (m *Manager) pull(ctx context.Context, piece catalog.Piece, census catalog.Census, paced bool) error {
	ctx, cancel := context.WithTimeout(ctx, pullWait)
	defer cancel()
	all, keepers, holders := m.Network.View(), m.view(), census[piece.Point].Nodes
	var sources []string
	for _, home := range slices.Concat(homes(all, piece, copies), homes(keepers, piece, copies)) {
		// A node that knows no pins answers no census either.
		if slices.Contains(holders, home.ID) || home.Cards[topic] == nil {
			sources = append(sources, home.ID)
		}
	}
	err := replica.ErrNoCopy
	tried := map[string]bool{all.Self.ID: true}
	for _, peer := range append(sources, holders...) {
		if tried[peer] {
			continue
		}
		tried[peer] = true
		move := func(limit int64) (int64, error) {
			// Only Placed makes room at any cost. The class that lasts is the policy's affair.
			before, _ := m.Store.Stat(piece.Point)
			defer m.Store.SetClass(piece.Point, max(before.Class, object.Passive))
			return m.Engine.Pull(ctx, piece.Key(), peer, object.Placed, limit)
		}
		if paced {
			err = m.Copy(ctx, peer, piece.Size(), false, move)
		} else {
			_, err = move(replica.NoLimit)
		}
		if err == nil || errors.Is(err, store.ErrNoRoom) {
			break
		}
	}
	return err
}

func (m *Manager) serveQuote(_ context.Context, r *record) quote {
	return m.quote(cmp.Or(r, &record{}))
}

func size(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

// checkRoom names the node that is farthest from having room for a pin, if any lacks it.
func (m *Manager) checkRoom(ctx context.Context, r *record) error {
	short := func(q quote) int64 { return min(q.Needs, q.Needs+q.Others-q.Limit) }
	q := slices.MaxFunc(m.quotes.Ask(ctx, m.Catalog.Wait, r), func(a, b quote) int { return cmp.Compare(short(a), short(b)) })
	if short(q) <= 0 {
		return nil
	}
	const mib = 1 << 20
	disk := (q.Needs + q.Others) / mib * mib
	for limitOf(disk) < q.Needs+q.Others {
		disk += max(mib, disk/100/mib*mib)
	}
	return fmt.Errorf("it doesn't fit: it needs at least %s on %s, which has room for %s more of pins; unpin something, or raise --disk there to %dMiB",
		size(q.Needs), q.Node, size(q.Limit-q.Others), disk/mib)
}
