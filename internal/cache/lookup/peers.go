package lookup

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/replica"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// errUnfit is a peer's copy that this node can't accept: too old by its rules, or
// purged. The peer is then asked to check with the origin.
var errUnfit = errors.New("the peer's copy won't do")

// inherit takes a stale copy from an earlier home, so that the origin need only
// confirm it. One that has just failed the query isn't waited for again.
func (l *leader) inherit(route []ring.Hop, failed []string) {
	i := slices.IndexFunc(route, func(hop ring.Hop) bool { return hop.Inherit && !slices.Contains(failed, hop.ID) })
	if i < 0 || l.old.item != nil || l.q.Head {
		return
	}
	if _, live := l.cfg.Network.View().Peer(route[i].ID); !live {
		return
	}
	class, _ := l.policy().Keep(l.q.key, l.q.point, -1, Fetcher)
	l.f.Result.activity.Waiting(true)
	defer l.f.Result.activity.Waiting(false)
	if _, err := l.Pull(l.f.Ctx, l.q.key, route[i].ID, class, replica.NoLimit); err == nil {
		l.hold(l.selectCopy(l.q))
	}
}

// route is the policy's, less the hops that the query may not wait on, even if the view
// has changed since it was made. It moves toward the home of its own zone, crosses once
// at most, and moves toward the home there. Each stage has flights of its own, and within
// one a query only gets closer, so waits can't form a circle.
func (e *Engine) route(q *query, relayed bool) []ring.Hop {
	route, zone := e.policy().Route(q.key, q.point, relayed), e.cfg.Network.View().Self.Zone
	barred := func(hop ring.Hop) bool {
		return !hop.StoredOnly && (hop.Zone == zone && q.atHome || hop.Zone != zone && q.InHomeZone)
	}
	if slices.ContainsFunc(route, barred) {
		return slices.DeleteFunc(slices.Clone(route), barred)
	}
	return route
}

// peerRequest is a query as a peer is sent it.
func (e *Engine) peerRequest(q *query, w wire.Params) *wire.Request {
	self := &e.cfg.Network.View().Self
	req := &wire.Request{Key: q.key, URL: rawurl.String(q.url), Params: w, From: self.Position, Zone: self.Zone}
	if w.ForSlice() {
		req.Rate = e.links.Rate()
	}
	return req
}

// isFar reports whether a zone is another than this node's.
func (e *Engine) isFar(zone string) bool { return zone != e.cfg.Network.View().Self.Zone }

// askPeers tries the hops in turn, and adds those that fail to w.Avoid. Time lost on them
// is bounded, so that a cluster in trouble is never much slower than no cluster.
func (l *leader) askPeers(route []ring.Hop, w *wire.Params) (*upstream, error) {
	if len(route) == 0 {
		return nil, errMiss
	}
	useless := func(hop ring.Hop) bool {
		// To revalidate a copy costs less than to search other zones for a newer.
		return slices.Contains(w.Avoid, hop.ID) || hop.StoredOnly && (w.Validate || l.q.directives.NoCache || l.old.item != nil && l.isFar(hop.Zone))
	}
	if slices.ContainsFunc(route, useless) {
		route = slices.DeleteFunc(slices.Clone(route), useless)
	}
	l.f.Result.activity.Waiting(true)
	defer l.f.Result.activity.Waiting(false)
	var lost time.Duration
	walk := l.walk(l.f.Ctx, l.q, *w, route)
	for i, hop := range route {
		if useless(hop) { // w changes on the way.
			continue
		}
		if l.trust.Distrusts(hop.ID) {
			w.Avoid = append(slices.Clip(w.Avoid), hop.ID)
			continue
		}
		began := time.Now()
		var up *upstream
		err := walk.Ask(i, func() (err error) {
			up, err = l.ask(hop, *w)
			return err
		})
		if errors.Is(err, errUnfit) && !hop.StoredOnly && !w.NoFetch && !w.Validate {
			w.Validate = true
			up, err = l.ask(hop, *w)
		}
		switch {
		case err == nil, origin.IsFailure(err), errors.As(err, &refusal{}):
			return up, err
		case errors.Is(err, errMiss), errors.Is(err, errUnfit):
			if !hop.StoredOnly {
				return nil, errMiss
			}
			continue
		case l.f.Ctx.Err() != nil:
			return nil, l.f.Ctx.Err()
		}
		l.counters.peerFailures.Add(1)
		w.Avoid = append(slices.Clip(w.Avoid), hop.ID)
		if lost += time.Since(began); lost > l.cfg.PeerTimeout*3/2 {
			break
		}
	}
	return nil, errMiss
}

// ask puts the query to one peer.
func (l *leader) ask(hop ring.Hop, w wire.Params) (*upstream, error) {
	q, sent := l.q, object.Now()
	req := l.peerRequest(q, w)
	req.StoredOnly = hop.StoredOnly
	if l.old.item != nil && l.trust.Confirmable(l.old.item.Meta) {
		req.Have = l.old.item.Meta.Version
	}
	if w.Head && !w.NoFetch {
		req.Params.NoFetch, req.Params.FetchHead = true, true
	}
	l.offerToChain(req)
	ctx, cancel := l.trust.Bounded(l.f.Ctx)
	defer cancel()
	x, err := l.wire.Call(ctx, hop.Member, wire.Lookup, req)
	if err != nil {
		return nil, err
	}
	l.bearWith(x, req)
	interim := q.interim
	if l.trust.Certifies() {
		interim = nil
	}
	r, err := x.Await(interim, &l.f.Result.activity)
	if err == nil && r.Referral != "" && (!req.Chains && !req.Downloading || r.Meta == nil) {
		err = wire.ErrBroken
	}
	if err != nil {
		x.Finish(false)
		return nil, err
	}
	if r.Kind != wire.Object {
		x.Finish(true)
		return nil, l.bareReply(r)
	}
	var in body.Source
	switch {
	case r.Same:
		x.Finish(true)
	case q.Slice != nil && r.Meta != nil:
		in = l.sliceBody(x, r)
	default:
		in = x.Body(r, x.Finish)
	}
	up := &upstream{meta: r.Meta, Source: in, withheld: r.Header, atHand: r.Stored, provenance: provenance{
		source: cachestatus.Cluster, hops: r.Hops + 1, peer: cmp.Or(r.Referral, hop.ID), hint: r.Hint, far: r.Far,
		validated: r.Validated, staleOnError: r.StaleOnError, confirmed: r.Same, unkept: r.Reason, holder: hop.ID,
	}}
	if up.crossed = l.isFar(hop.Zone); up.crossed {
		up.far, up.hint = true, nil // Each zone has its own levels.
	}
	if r.Origin {
		up.source = cachestatus.Origin
	}
	if err := l.admit(up, w, x.Peer, sent); err != nil {
		if up.Body != nil {
			_ = up.Body.Close()
		}
		return nil, err
	}
	return up, nil
}

// bareReply turns a reply without an object into an error.
func (l *leader) bareReply(r *wire.Reply) error {
	switch {
	case r.Kind == wire.Refused && l.trust.Certifies() && r.Status != 0 && httpcache.Failure(r.Status):
		return errMiss // On a peer's word that the origin is down, an expired copy would be served.
	case r.Kind == wire.Refused:
		if r.Status == 0 {
			l.uncacheable.note(l.q.point, r.Reason, r.Reason != httpcache.Partial)
		}
		return refusal{r.Reason, r.Status}
	case r.Kind == wire.Failed && r.Error != nil:
		return r.Error
	}
	return errMiss
}

// admit applies this node's own rules to what a peer sent.
func (l *leader) admit(up *upstream, w wire.Params, peer ring.Member, sent object.Instant) error {
	q, m := l.q, up.meta
	if !wire.WellFormed(m) || up.confirmed && (l.old.item == nil || m.Version != l.old.item.Meta.Version) {
		return wire.ErrBroken
	}
	var old *object.Meta
	if up.confirmed {
		old = l.old.item.Meta
		m.Length, m.Trailer = old.Length, old.Trailer
	}
	wire.DateOnArrival(m, peer.RTT/2)
	if up.validated {
		m.Asked = max(m.Asked, sent)
	}
	if err := l.trust.Verify(up.peer, q.key, m, old, &up.Source); err != nil {
		return err
	}
	if l.trust.Certifies() {
		// The peer's word that the origin was asked counts only if the certifiers say so.
		up.validated, up.staleOnError, up.withheld = up.validated && m.Asked >= sent, false, nil
	}
	terms, asked := l.termsFor(q, m), *q
	asked.Params = w
	switch {
	case m.Key != q.key:
		return wire.ErrBroken
	case !q.relayed && !l.cfg.Origin.Allows(q.url, m.Source):
		return errMiss
	case terms.Refusal != "" && up.validated && q.Sender.Anonymous() && !l.trust.Certifies():
		return nil // The fetch was made for this client.
	case !l.fits(q, m, terms) && terms.Refusal == "":
		return errMiss // Another variant, which a renewal wouldn't change.
	case terms.Refusal != "", l.cfg.Purger.Covers(m):
		return errUnfit
	case up.validated, up.staleOnError && l.servesOnError(q, m, terms, 0), asked.use(m, terms) != httpcache.Validate:
		return nil
	case up.staleOnError:
		return errMiss
	}
	return errUnfit
}
