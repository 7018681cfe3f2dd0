package lookup

import (
	"context"
	"errors"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/flight"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// flightKey is what queries must have in common to share a fetch.
type flightKey struct {
	point                               ring.Point
	key, variant                        string
	sender                              httpcache.Sender
	noFetch, unsliced, head, originDown bool
	atHome, inHomeZone                  bool
}

func (q *query) flightKey(vary []string) flightKey {
	return flightKey{q.point, q.key, httpcache.Variant(vary, q.Header), q.Sender, q.NoFetch, q.Unsliced, q.Head, q.OriginDown, q.atHome, q.InHomeZone}
}

// Fetching reports whether a fetch for a point that started before a time is still under way.
func (e *Engine) Fetching(p ring.Point, before object.Instant) bool {
	return e.flights.Any(before, func(k flightKey) bool { return k.point == p })
}

// fetch is a flight for an object.
type fetch = flight.Flight[flightKey, fetched]

// fetched is what a leader shares: a response, and where its body is.
type fetched struct {
	answer
	fill *body.Fill
	item *store.Item
	// peerFailed says that the flight's error is a peer's, and that this node hasn't
	// tried the origin.
	peerFailed bool
	activity   wire.Activity
}

// follow waits for a flight's response, and takes it if HTTP lets the query reuse
// it (RFC 9111, 4). The answer inherits the query's reference.
func (e *Engine) follow(ctx context.Context, f *fetch, q *query) (*answer, error) {
	if err := f.Wait(ctx); err != nil {
		f.Leave()
		return nil, err
	}
	a, err := e.share(f, q)
	if err != nil || f.Result.fill == nil {
		f.Leave()
	}
	if err == nil && !q.Background {
		e.policy().Count(q.point)
	}
	return a, err
}

func (e *Engine) share(f *fetch, q *query) (*answer, error) {
	if f.Err != nil {
		// These say something about the leader's query, and not about this one.
		r, refused := errors.AsType[refusal](f.Err)
		if refused && (r.reason == httpcache.Partial && !q.Ranged || r.status == 0) || errors.Is(f.Err, context.Canceled) || f.Result.peerFailed && !q.relayed {
			return nil, errAgain
		}
		return nil, f.Err
	}
	a := f.Result.answer
	a.terms = e.termsFor(q, a.meta)
	if e.trust.Certifies() && q.relayed && f.Result.fill != nil {
		// Whether it may be shared is known only once it has been certified.
		local := *q
		local.relayed = false
		q = &local
	}
	if !e.fits(q, a.meta, a.terms) {
		return nil, errAgain
	}
	a.validated = a.validated && f.Started >= q.arrived
	a.staleOnError = a.staleOnError && e.servesOnError(q, a.meta, a.terms, 0)
	if !a.validated && !a.staleOnError && q.use(a.meta, a.terms) == httpcache.Validate || e.cfg.Purger.Covers(a.meta) {
		// Its body may be long in coming. Those who need a newer share the next flight.
		f.Forget()
		return nil, errAgain
	}
	if a.source == cachestatus.Origin {
		a.source = cachestatus.Cluster // Someone else's request paid for it.
	}
	if f.Result.fill != nil {
		a.body = f.Result.fill.Reader(f.Leave)
		return &a, nil
	}
	var err error
	if a.body, err = body.Open(f.Result.item); err != nil {
		return nil, errAgain
	}
	return &a, nil
}
