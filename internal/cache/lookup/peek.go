package lookup

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/hedge"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Holds reports whether the cluster has all of a copy that a request selects, fresh or
// not. No body moves, and the origin isn't asked.
func (e *Engine) Holds(r *http.Request, o Options) bool {
	q := e.clientQuery(withoutUserinfo(r), o)
	head := e.peek(r.Context(), q)
	if head == nil {
		return false
	}
	for start := int64(0); start < head.Whole; start += e.cfg.SliceSize {
		if e.peek(r.Context(), e.newQuery(q.url, wire.Params{Slice: slicing.Of(head, start, start+e.cfg.SliceSize)})) == nil {
			return false
		}
	}
	return true
}

// peek returns what this node, or one on the route to the home, has stored for a query.
// A peer's Meta is not checked, and is for no client.
func (e *Engine) peek(ctx context.Context, q *query) *object.Meta {
	if s := e.selectCopy(q); s.item != nil {
		return s.item.Meta
	}
	if q.storedOnly {
		return nil
	}
	route := e.route(q, q.relayed)
	anyAge := q.Params
	anyAge.AnyAge = true
	walk := e.walk(ctx, q, anyAge, route)
	for i, hop := range route {
		var m *object.Meta
		err := walk.Ask(i, func() (err error) {
			m, err = e.peekAt(ctx, q, hop)
			return err
		})
		if err == nil || errors.Is(err, errMiss) && !hop.StoredOnly {
			return m
		}
	}
	return nil
}

// peekAt returns what one hop has for a query, or errMiss.
func (e *Engine) peekAt(ctx context.Context, q *query, hop ring.Hop) (*object.Meta, error) {
	req := e.peerRequest(q, q.Params)
	req.StoredOnly = hop.StoredOnly
	// A release that doesn't know Peek sends a stored body, which is cut off.
	req.Params.Peek, req.Params.NoFetch, req.Params.AnyAge, req.Params.Background = true, true, true, true
	x, err := e.wire.Call(ctx, hop.Member, wire.Lookup, req)
	if err != nil {
		return nil, err
	}
	r, err := x.Await(nil, new(wire.Activity))
	if x.Finish(err == nil && (r.Kind != wire.Object || r.Same)); err != nil {
		return nil, err
	}
	if r.Kind != wire.Object || !wire.WellFormed(r.Meta) {
		return nil, errMiss
	}
	return r.Meta, nil
}

// walk hedges a query's route with peeks. w is what the hops are to be asked.
func (e *Engine) walk(ctx context.Context, q *query, w wire.Params, route []ring.Hop) hedge.Walk {
	if !slices.ContainsFunc(route, func(hop ring.Hop) bool { return hop.StoredOnly }) {
		return hedge.Walk{Route: route}
	}
	asked := *q // A probe may outlast the query.
	asked.Params = w
	return hedge.Walk{Route: route, PeerTimeout: e.cfg.PeerTimeout, Probe: func(hop ring.Hop) error {
		if e.trust.Distrusts(hop.ID) {
			return errMiss
		}
		ctx, cancel := e.trust.Bounded(ctx)
		defer cancel()
		m, err := e.peekAt(ctx, &asked, hop)
		if err != nil {
			return err
		}
		wire.DateOnArrival(m, hop.RTT/2)
		if terms := e.termsFor(&asked, m); asked.use(m, terms) != httpcache.Validate || w.OriginDown && e.servesOnError(&asked, m, terms, 0) {
			return nil
		}
		return errMiss
	}}
}
