package lookup

import (
	"context"
	"errors"
	"net/url"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// serveLookup answers one request of a peer.
func (e *Engine) serveLookup(ctx context.Context, _ string, s link.Stream) error {
	var req request
	if err := receiveRequest(s, &req); err != nil {
		return err
	}
	e.counters.inProgress.Add(1)
	defer e.counters.inProgress.Add(-1)
	q := e.peerQuery(&req)
	if q == nil {
		return link.Send(s, &reply{Kind: replyMiss})
	}
	n := &notices{e: e, s: s}
	q.leaving, q.interim = n.startClock, n.interim
	a, err := e.resolve(ctx, q)
	if err == nil {
		defer a.body.close()
		err = e.awaitCertificate(ctx, a)
	}
	n.stop()
	if err != nil {
		return link.Send(s, failureReply(err))
	}
	e.counters.peerRequests.Add(1)
	_, atHand := a.body.(*stored)
	r := &reply{
		Kind: replyObject, Meta: aged(a.meta), Same: req.Have == a.meta.Version, Header: a.withheld, Hops: a.hops,
		Origin: a.source == Origin, Validated: a.validated, StandIn: a.standIn, Stored: atHand, Hint: a.hint,
	}
	if r.Hint == nil {
		r.Hint = e.policy().Hint(q.point)
	}
	return e.sendObject(ctx, s, r, a.body)
}

func receiveRequest(s link.Stream, v any) error {
	_ = s.SetDeadline(time.Now().Add(patience))
	return link.Receive(s, v)
}

// peerQuery returns a peer's query, or nil if this node's rules would treat the
// URL differently, in which case the peer had better fetch it itself.
func (e *Engine) peerQuery(req *request) *query {
	u, err := url.Parse(req.URL)
	if err != nil || req.Wish.Slice != nil && !req.Wish.Slice.valid() {
		return nil
	}
	w := req.Wish
	w.Header = e.peerHeader(w.Header)
	w.NoFetch = w.NoFetch || !w.Sender.Anonymous()
	q := e.newQuery(u, w)
	if q.key != req.Key || q.effect.Bypass {
		return nil
	}
	// Waits only ever point at nodes closer to the object, whatever each believes
	// of the other, so they can't form a circle.
	self := e.cfg.Network.View().Self.Position
	q.relayed, q.storedOnly = true, req.StoredOnly || q.point.Distance(self) >= q.point.Distance(req.From)
	return q
}

func failureReply(err error) *reply {
	if r, ok := errors.AsType[refusal](err); ok {
		return &reply{Kind: replyRefused, Reason: r.reason, Status: r.status}
	}
	if isOriginError(err) {
		return &reply{Kind: replyFailed, Error: origin.Classify(err)}
	}
	return &reply{Kind: replyMiss}
}
