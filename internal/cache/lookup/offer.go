package lookup

import (
	"context"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/replica"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	offerWait = 10 * time.Minute
	// maxOffers bounds the offers in progress. One that isn't made costs a fetch.
	maxOffers = 64
)

// offer tells the next node toward the home of a shareable object that this node
// fetched by itself. That node pulls it and offers it on.
func (e *Engine) offer(key string, p ring.Point) {
	next := e.towardHome(key, p)
	if next == "" {
		return
	}
	if e.counters.offers.Add(1) > maxOffers || !e.spawn(func() {
		defer e.counters.offers.Add(-1)
		ctx, cancel := context.WithTimeout(e.ctx, offerWait)
		defer cancel()
		_, _ = link.Call[bool](ctx, e.cfg.Network, next, wire.Offer, key)
	}) {
		e.counters.offers.Add(-1)
	}
}

// towardHome returns the next peer on a key's route, or "" at its end.
func (e *Engine) towardHome(key string, p ring.Point) string {
	for _, hop := range e.policy().Route(key, p, true) {
		if !hop.StoredOnly {
			return hop.ID
		}
	}
	return ""
}

func (e *Engine) serveOffer(ctx context.Context, from, key string) (bool, error) {
	p, role := ring.PointOf(key), Relay
	if e.towardHome(key, p) == "" {
		role = Fetcher
	}
	class, keep := e.policy().Keep(key, p, -1, role)
	if !keep && role == Fetcher {
		return false, nil
	}
	if _, err := e.Pull(ctx, key, from, class, replica.NoLimit); err != nil {
		return false, err
	}
	if summary, ok := e.cfg.Store.Stat(p); ok {
		e.policy().Observe(Arrival{Key: key, Point: p, Size: summary.Size, Peer: from, Hops: 1, Background: true})
	}
	// Like a request, an offer goes on only from a node that is closer than the last, or
	// from a zone's home to the home zone. There it ends.
	view := e.cfg.Network.View()
	if sender, known := view.Peer(from); known && !e.isFar(sender.Zone) &&
		(p.Distance(view.Self.Position) < p.Distance(sender.Position) || view.Local().IsHome(p)) {
		e.offer(key, p)
	}
	return true, nil
}
