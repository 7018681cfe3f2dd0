package lookup

import (
	"context"
	"errors"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// answer is a response to a query. Its holder closes the body.
type answer struct {
	meta  *object.Meta
	terms *httpcache.Terms
	body  content
	// withheld are the fields that are for this client alone.
	withheld http.Header
	provenance
}

// provenance is how an answer came about.
type provenance struct {
	source Source
	hops   int
	peer   string // the peer that it came through, if any
	hint   []byte // what that peer's policy sent along
	// validated says that the origin was asked after the query arrived, and
	// standIn that it failed, so that a stale copy is sent instead.
	validated, standIn bool
	// forward is why the store couldn't answer, in the words of RFC 9211.
	forward string
	// confirmed says that an older copy was found to be unchanged.
	confirmed bool
	stored    bool
	reason    httpcache.Reason
}

var (
	// errMiss ends a query that mayn't go to the origin and found no copy.
	errMiss = errors.New("no stored copy")
	// errAgain sends a flight's passenger back to the start: the response was
	// another variant, or older than it can accept.
	errAgain = errors.New("the shared response doesn't fit")
	// errUnshared says that a flight's body can be read only once.
	errUnshared = errors.New("there is no room to share the response")
)

// refusal tells a query to go to the origin by itself, as the response is not one
// that can be shared.
type refusal struct {
	reason httpcache.Reason
	status int // of the response that showed it, if there was one
}

func (r refusal) Error() string { return "not shareable: " + string(r.reason) }

// maxRounds is how many flights a query boards before it makes its own. The first
// may turn out to be for another variant, and the second to have left too early.
const maxRounds = 3

// resolve answers a query from the store, the peers or the origin.
func (e *Engine) resolve(ctx context.Context, q *query) (*answer, error) {
	h := e.lookInStore(q)
	if a := e.hit(q, &h); a != nil {
		return a, nil
	}
	a, err := e.travel(ctx, q, &h)
	if status, failed := originFailure(q, a, err); failed && h.item != nil && e.standsIn(q, h.item.Meta, h.terms, status) {
		if stale := h.answer(q); stale != nil {
			if a != nil {
				a.body.close()
			}
			a, err = stale, nil
			a.standIn = true
		}
	}
	if a != nil && (a.source != Local || a.standIn) {
		a.forward = forwardReason(q, h)
	}
	return a, err
}

// travel answers a query that needs more than this node's store.
func (e *Engine) travel(ctx context.Context, q *query, h *held) (*answer, error) {
	if q.storedOnly {
		return nil, errMiss
	}
	if q.verbatim != nil {
		return e.lead(ctx, e.privateFlight(), q, *h)
	}
	reason := e.refusals.standing(q.point)
	if reason != "" && (reason != httpcache.Partial || q.Ranged) && h.item == nil && !q.Background {
		return nil, refusal{reason: reason}
	}
	if q.leaving != nil {
		q.leaving()
	}
	for range maxRounds {
		f, leads := e.board(q.flightID(h.vary))
		if leads {
			// The last flight may have landed since the store was looked at.
			*h = e.lookInStore(q)
			if a := e.hit(q, h); a != nil {
				f.fail(errAgain)
				return a, nil
			}
			return e.lead(ctx, f, q, *h)
		}
		a, err := e.follow(ctx, f, q)
		if errors.Is(err, errUnshared) {
			break
		}
		if !errors.Is(err, errAgain) {
			return a, err
		}
		*h = e.lookInStore(q)
		if a := e.hit(q, h); a != nil {
			return a, nil
		}
		if f.result.terms != nil {
			h.vary = f.result.terms.Vary
		}
	}
	return e.lead(ctx, e.privateFlight(), q, *h)
}

// originFailure reports whether an outcome means that the origin is down, and
// with which status it said so. A bad certificate or a refused address is not an
// outage, and is never hidden behind a stale copy.
func originFailure(q *query, a *answer, err error) (status int, failed bool) {
	if a != nil {
		return a.meta.Status, httpcache.Failure(a.meta.Status)
	}
	if r, ok := errors.AsType[refusal](err); ok {
		return r.status, r.status != 0 && httpcache.Failure(r.status)
	}
	if cause, ok := errors.AsType[*origin.Error](err); ok {
		switch cause.Kind {
		case origin.DNS, origin.Connect, origin.Timeout, origin.Broken, origin.Upstream:
			return 0, true
		}
	}
	return 0, q.CutOff && errors.Is(err, errMiss)
}

func forwardReason(q *query, h held) string {
	switch {
	case h.item == nil && h.vary != nil:
		return "vary-miss"
	case h.item == nil:
		return "uri-miss"
	case h.terms.Use(q.arrived.Sub(h.item.Meta.Born), httpcache.Demand{}) == httpcache.Serve:
		return "request"
	}
	return "stale"
}

// obtain answers a query of this node's own. If the cluster can't or mayn't, the
// node asks the origin by itself, with the given header.
func (e *Engine) obtain(ctx context.Context, q *query, verbatim http.Header) (*answer, error) {
	a, err := e.resolve(ctx, q)
	if _, refused := errors.AsType[refusal](err); refused || errors.Is(err, errMiss) {
		return e.resolve(ctx, q.alone(verbatim))
	}
	return a, err
}
