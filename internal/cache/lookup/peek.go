package lookup

import (
	"context"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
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
	req := e.peerRequest(q, q.Params)
	// A release that doesn't know Peek sends a stored body, which is cut off.
	req.Params.Peek, req.Params.NoFetch, req.Params.AnyAge, req.Params.Background = true, true, true, true
	for _, hop := range e.route(q, q.relayed) {
		req.StoredOnly = hop.StoredOnly
		x, err := e.wire.Call(ctx, hop.Member, wire.Lookup, req)
		if err != nil {
			continue
		}
		r, err := x.Await(nil, new(wire.Activity))
		x.Finish(err == nil && (r.Kind != wire.Object || r.Same))
		if err == nil && r.Kind == wire.Object && r.Meta != nil {
			return r.Meta
		}
		if err == nil && !hop.StoredOnly {
			break
		}
	}
	return nil
}
