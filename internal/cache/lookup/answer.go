package lookup

import (
	"errors"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// answer is a response to a query. Its holder closes the body.
type answer struct {
	meta  *object.Meta
	terms *httpcache.Terms
	body  body.Content
	// withheld are the fields that are for this client alone.
	withheld http.Header
	// asSent says that the origin saw the client's own conditions and range, and this is its reply.
	asSent bool
	provenance
}

// provenance is how an answer came about.
type provenance struct {
	source cachestatus.Source
	hops   int
	peer   string // the peer that it came through, if any
	hint   []byte // what that peer's policy sent along
	far    bool   // it came through another zone
	// validated says that the origin was asked after the query arrived, and
	// staleOnError that it failed, so that a stale copy is sent instead.
	validated, staleOnError bool
	// forward is why the store couldn't answer, in the words of RFC 9211.
	forward string
	// confirmed says that an older copy was found to be unchanged.
	confirmed bool
	// holder is the peer that was asked. If that isn't peer, the body comes down its chain.
	holder string
	stored bool
	// reason is why it wasn't stored. unkept is one that its header doesn't show, and
	// that holds at every node.
	reason, unkept httpcache.Reason
}

var (
	// errMiss ends a query that mayn't go to the origin and found no copy.
	errMiss = errors.New("no stored copy")
	// errAgain sends a flight's follower back to the start: the response was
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
	return 0, q.OriginDown && errors.Is(err, errMiss)
}

func forwardReason(q *query, s selection) string {
	switch {
	case s.item == nil && s.vary != nil:
		return "vary-miss"
	case s.item == nil:
		return "uri-miss"
	case s.terms.Use(q.arrived.Sub(s.item.Meta.Born), httpcache.RequestDirectives{}) == httpcache.Serve:
		return "request"
	}
	return "stale"
}
