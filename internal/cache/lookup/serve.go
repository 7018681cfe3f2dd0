package lookup

import (
	"context"
	"errors"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// serveLookup answers one request of a peer.
func (e *Engine) serveLookup(ctx context.Context, from string, s link.Stream) error {
	var req wire.Request
	if err := wire.ReceiveRequest(s, &req); err != nil {
		return err
	}
	e.counters.inProgress.Add(1)
	defer e.counters.inProgress.Add(-1)
	q := e.peerQuery(&req)
	if q == nil {
		return link.Send(s, &wire.Reply{Kind: wire.Miss})
	}
	if q.Peek {
		if m := e.peek(ctx, q); m != nil {
			return link.Send(s, &wire.Reply{Kind: wire.Object, Meta: wire.Aged(m), Same: true})
		}
		return link.Send(s, &wire.Reply{Kind: wire.Miss})
	}
	n := e.notices(s)
	q.chain, q.onWait, q.interim = req.Follow, n.Watch, n.Interim
	done := e.awaitSlice(from, &req)
	a, err := e.resolve(ctx, q)
	if done(); err == nil {
		defer a.body.Close()
		err = e.awaitCertificate(ctx, q, a)
	}
	n.Stop()
	if err != nil {
		return link.Send(s, failureReply(err))
	}
	e.counters.peerRequests.Add(1)
	if e.isFar(req.Zone) && !q.Background {
		e.policy().Export(q.point)
	}
	_, atHand := a.body.(*body.Stored)
	r := &wire.Reply{
		Kind: wire.Object, Meta: wire.Aged(a.meta), Same: req.Have == a.meta.Version, Header: a.withheld, Hops: a.hops,
		Origin: a.source == cachestatus.Origin, Validated: a.validated, StaleOnError: a.staleOnError, Stored: atHand, Hint: a.hint,
		Reason: a.unkept, Far: a.far,
	}
	if r.Hint == nil {
		r.Hint = e.policy().Hint(q.point)
	}
	if needed, err := e.refer(s, from, &req, r); !needed || err != nil {
		return err
	}
	return e.wire.SendObject(ctx, e.judged(s, from, &req, r), r, a.body)
}

func (e *Engine) notices(s link.Stream) *wire.Notices {
	return &wire.Notices{Stream: s, Every: e.cfg.PeerTimeout, Healthy: e.cfg.Store.AwaitWrites}
}

// peerQuery returns a peer's query, or nil if this node's rules would treat the
// URL differently, in which case the peer had better fetch it itself.
func (e *Engine) peerQuery(req *wire.Request) *query {
	u, err := rawurl.Parse(req.URL)
	if err != nil || req.Params.Slice != nil && !req.Params.Slice.Valid() {
		return nil
	}
	w := req.Params
	if w.Header = e.peerHeader(w.Header); e.trust.Certifies() {
		w.Range, w.IfRange, w.FetchHead, w.Limit = "", "", false, 0
	}
	// A release that didn't know a field for a credential has sent it along.
	w.NoFetch = w.NoFetch && (!w.Head || !w.FetchHead) || !w.Sender.Anonymous() || httpcache.SenderOf(req.Params.Header).Authorized
	crossed := e.isFar(req.Zone)
	w.InHomeZone = w.InHomeZone || crossed
	q := e.newQuery(u, w)
	if q.key != req.Key || q.effect.Bypass || q.unrouted {
		return nil
	}
	// Only a query that has made progress may wait here, as route explains.
	self := e.cfg.Network.View().Self.Position
	q.relayed, q.storedOnly = true, req.StoredOnly || !q.atHome && !crossed && q.point.Distance(self) >= q.point.Distance(req.From)
	return q
}

func failureReply(err error) *wire.Reply {
	if r, ok := errors.AsType[refusal](err); ok {
		return &wire.Reply{Kind: wire.Refused, Reason: r.reason, Status: r.status}
	}
	if origin.IsFailure(err) {
		return &wire.Reply{Kind: wire.Failed, Error: origin.Classify(err)}
	}
	return &wire.Reply{Kind: wire.Miss}
}
