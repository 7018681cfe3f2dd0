package lookup

import (
	"context"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/download"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// A slice's holder may refer the asker elsewhere for the body: to the node before it in
// a chain, or to the asker itself if that is where the origin is sending it. The holder
// stands by until the asker knows whether it needs the body after all.

// offerToChain tells the holder of a slice what the asker can do.
func (l *leader) offerToChain(req *wire.Request) {
	if q := l.q; q.Slice != nil && !q.fallback && !l.trust.Certifies() {
		req.Chains = len(req.Params.Avoid) == 0 && l.chains.Willing(time.Now())
		req.Downloading = l.downloads.Has(l.ownDownload())
	}
}

func (l *leader) ownDownload() download.Request {
	return download.Request{Key: object.URLOf(l.q.key), Slice: *l.q.Slice}
}

// refer is the holder's side. It reports whether the reply is still to be sent.
func (e *Engine) refer(s link.Stream, from string, req *wire.Request, r *wire.Reply) (needed bool, err error) {
	if r.Same || req.Params.Slice == nil {
		return true, nil
	}
	referral := *r
	switch asker, known := e.cfg.Network.View().Peer(from); {
	case req.Downloading && !r.Stored:
		referral.Referral = from
	case req.Chains && known:
		referral.Referral, referral.Pace = e.chains.Join(req.Key, asker.Zone, from, asker.Stores(), time.Now())
	}
	if referral.Referral == "" {
		return true, nil
	}
	if err = link.Send(s, &referral); err == nil {
		err = wire.ReceiveRequest(s, &needed)
	}
	return needed, err
}

// followReferral is the asker's side. It returns the reply to go by, with its body if that
// comes from elsewhere. Otherwise the body follows in the exchange.
func (l *leader) followReferral(x *wire.Exchange, req wire.Request, r *wire.Reply) (*wire.Reply, body.Source, error) {
	var in body.Source
	switch {
	case !req.Chains && !req.Downloading || r.Meta == nil:
		return nil, in, wire.ErrBroken
	case r.Referral != l.cfg.Network.View().Self.ID:
		in = l.askLink(req, r)
	default:
		if content := l.downloads.Arriving(l.ownDownload(), r.Meta.Version); content != nil {
			in, r.Referral = body.Sequential(l.f.Ctx, content), ""
		}
	}
	_ = x.SetDeadline(time.Now().Add(x.Stall()))
	err := link.Send(x, in.Body == nil)
	if in.Body != nil {
		x.Finish(err == nil)
		return r, in, nil
	}
	if err == nil {
		r, err = x.Await(nil, &l.f.Result.activity)
	}
	return r, in, err
}

// askLink asks the node before this one in a chain for the body that r describes.
func (l *leader) askLink(req wire.Request, r *wire.Reply) body.Source {
	peer, live := l.cfg.Network.View().Peer(r.Referral)
	if !live {
		return body.Source{}
	}
	req.StoredOnly, req.Follow, req.Chains, req.Downloading, req.Params.Background = true, true, false, false, true
	x, err := l.wire.Call(l.f.Ctx, peer, wire.Lookup, &req)
	if err != nil {
		return body.Source{}
	}
	got, err := x.Await(nil, &l.f.Result.activity)
	if err != nil || got.Kind != wire.Object || got.Same || !sameBody(got.Meta, r.Meta) {
		x.Finish(err == nil && got.Kind != wire.Object)
		return body.Source{}
	}
	r.Stored = got.Stored
	return l.timedBody(x, got, r)
}

func sameBody(got, want *object.Meta) bool {
	return got != nil && got.Key == want.Key && got.Version == want.Version && got.Length == want.Length
}

// timedBody returns the body of a reply, and times it if it is a whole slice. The referral
// that led to it may be nil.
func (e *Engine) timedBody(x *wire.Exchange, r, referral *wire.Reply) body.Source {
	if r.Meta == nil || r.Meta.Length != e.cfg.SliceSize {
		return x.Body(r, x.Finish)
	}
	arrival := e.chains.Begin(time.Now())
	if referral != nil {
		arrival.Chained, arrival.Pace = true, referral.Pace
	}
	return x.Body(r, func(clean bool) {
		x.Finish(clean)
		arrival.End(clean, time.Now())
	})
}

// passOn answers the next node in a chain from this node's own flight. That is the one
// wait that doesn't point toward the home, so it is bounded.
func (e *Engine) passOn(ctx context.Context, q *query, s *selection) (*answer, error) {
	if f := e.flights.Follow(q.flightKey(s.vary)); f != nil {
		ctx, cancel := context.WithTimeout(ctx, 2*e.cfg.PeerTimeout)
		defer cancel()
		q.waitFor(&f.Result.activity)
		if a, err := e.follow(ctx, f, q); err == nil {
			return a, nil
		}
	}
	*s = e.selectCopy(q)
	if a := e.hit(q, s); a != nil {
		return a, nil
	}
	return nil, errMiss
}
