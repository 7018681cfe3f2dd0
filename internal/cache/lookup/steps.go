package lookup

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// The walk of a request, one function to a step:
//
//	receive   what the cache has no part in is passed to the origin
//	          in an outage a stale copy is served, with little or no wait for the rest
//	obtain    what the cluster can't or mayn't fetch, this node fetches alone
//	resolve   the store answers, or else the next steps, or if they fail a stale copy
//	collapse  requests for one thing share a flight, and one of them leads it
//	lead      the leader finds a response, and stores it as it streams
//	find      from the peers on the route to the home, or from the origin
//
// Then respond applies the client's conditions and ranges. A peer's request enters at
// resolve, and each slice of a large object at obtain.

func (e *Engine) receive(r *http.Request, o Options) (*Response, error) {
	q := e.clientQuery(r, o)
	if reason := bypass(r, q); reason != "" {
		return e.pass(r, q, reason)
	}
	if q.directives.OnlyIfCached {
		return e.onlyIfCached(r, q)
	}
	a, err := e.obtainOrStale(r.Context(), q, r.Header)
	if err == nil && a.meta.Whole > 0 && !q.Head && e.unstable.reason(q.point) != "" {
		// A range that no whole copy can answer is passed on, and costs no whole download.
		a.body.Close()
		whole := *q
		whole.Unsliced, whole.NoFetch = true, q.NoFetch || q.Ranged
		a, err = e.obtain(r.Context(), &whole, r.Header)
	}
	if err != nil {
		return nil, err
	}
	resp, err := e.respond(r, q, a)
	if err != nil && r.Context().Err() == nil {
		return e.restart(r, q, err)
	}
	return resp, err
}

// obtain answers a query of this node's own. own is the header that the origin is
// sent if the node has to ask alone.
func (e *Engine) obtain(ctx context.Context, q *query, own http.Header) (*answer, error) {
	a, err := e.resolve(ctx, q)
	r, refused := errors.AsType[refusal](err)
	if err == nil && mayDenyOnlyUs(q, a, own) {
		a.body.Close()
	} else if !refused && !errors.Is(err, errMiss) {
		return a, err
	}
	alone := q.alone(own)
	alone.fallback = alone.fallback || q.Ranged && r.status/100 == 2
	return e.resolve(ctx, alone)
}

func (e *Engine) resolve(ctx context.Context, q *query) (*answer, error) {
	s := e.selectCopy(q)
	if a := e.hit(q, &s); a != nil {
		return a, nil
	}
	a, err := e.collapse(ctx, q, &s)
	if status, failed := originFailure(q, a, err); failed && s.item != nil && e.servesOnError(q, s.item.Meta, s.terms, status) {
		if stale := s.answer(q); stale != nil {
			if a != nil {
				a.body.Close()
			}
			e.noteStale(q, err)
			a, err = stale, nil
			a.staleOnError = true
		}
	}
	if a != nil && (a.source != cachestatus.Local || a.staleOnError) {
		a.forward = forwardReason(q, s)
	}
	return a, err
}

// maxRounds is how many flights a query joins before it makes its own. The first
// may turn out to be for another variant, and the second to have started too early.
const maxRounds = 3

func (e *Engine) collapse(ctx context.Context, q *query, s *selection) (*answer, error) {
	if q.chain != "" && q.Slice != nil {
		return e.passOn(ctx, q, s)
	}
	if q.storedOnly {
		return nil, errMiss
	}
	if q.verbatim != nil {
		return e.lead(ctx, e.flights.Private(e.ctx), q, *s)
	}
	reason := e.uncacheable.reason(q.point)
	if reason != "" && (reason != httpcache.Partial || q.Ranged) && s.item == nil && !q.Background {
		return nil, refusal{reason: reason}
	}
	for range maxRounds {
		f, leads := e.flights.Join(e.ctx, q.flightKey(s.vary))
		q.waitFor(&f.Result.activity)
		if leads {
			// The last flight may have ended since the store was looked at.
			*s = e.selectCopy(q)
			if a := e.hit(q, s); a != nil {
				f.Fail(errAgain)
				f.Leave()
				return a, nil
			}
			return e.lead(ctx, f, q, *s)
		}
		a, err := e.follow(ctx, f, q)
		if errors.Is(err, errUnshared) {
			break
		}
		if !errors.Is(err, errAgain) {
			return a, err
		}
		*s = e.selectCopy(q)
		if a := e.hit(q, s); a != nil {
			return a, nil
		}
		if f.Result.terms != nil {
			s.vary = f.Result.terms.Vary
		}
	}
	return e.lead(ctx, e.flights.Private(e.ctx), q, *s)
}

// lead gives its reference to the flight to the answer.
func (e *Engine) lead(ctx context.Context, f *fetch, q *query, old selection) (*answer, error) {
	l := &leader{Engine: e, f: f, q: q, began: time.Now()}
	l.client.Start(f.Ctx, ctx, f.Abandon)
	defer l.client.Stop()
	q.waitFor(&f.Result.activity)
	l.hold(old)
	up, err := l.find()
	if l.oldBody != nil && (err != nil || up.Body != nil) {
		l.oldBody.Close()
	}
	if err != nil {
		f.Fail(err)
		f.Leave()
		return nil, err
	}
	return l.store(up), nil
}

func (l *leader) find() (*upstream, error) {
	q, p := l.q, l.q.Params
	var route []ring.Hop
	if !q.unrouted {
		route = l.route(q, q.relayed)
	}
	var unresolved error
	if len(route) > 0 && !q.relayed && !object.IsNamed(q.key) && !l.cfg.Pools.Covers(q.url) {
		// A peer may allow more than this node does, so the rule is applied first.
		if unresolved = l.cfg.Origin.Check(l.f.Ctx, q.url); unresolved != nil {
			if origin.Classify(unresolved).Kind != origin.DNS {
				return nil, unresolved
			}
			p.NoFetch, p.OriginDown = true, true
		}
	}
	up, err := l.askPeers(route, &p)
	_, refused := errors.AsType[refusal](err)
	switch {
	case err == nil:
		return up, nil
	case unresolved != nil:
		return nil, unresolved
	case refused, l.final(err):
		return nil, err
	case q.relayed && origin.IsFailure(err):
		l.f.Result.peerFailed = true
		return nil, err
	case q.NoFetch:
		return nil, errMiss
	case q.Slice != nil:
		return l.collectSlice()
	}
	l.inherit(route, p.Avoid)
	l.detour = time.Since(l.began)
	// The home's failure to reach the origin may be its own, so this node tries too.
	return l.askOrigin()
}
