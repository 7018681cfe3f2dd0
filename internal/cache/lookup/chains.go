package lookup

import (
	"context"
	"io"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/download"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// A slice's holder may refer the asker elsewhere for the body: to the node before it in
// a chain, or to the asker itself if that is where the origin is sending it. The holder
// stands by until the asker has it all. A download does the same for a slice's home.

// offerToChain tells the holder of a slice what the asker can do.
func (l *leader) offerToChain(req *wire.Request) {
	if q := l.q; q.Slice != nil && !q.fallback && !l.trust.Certifies() {
		req.Chains = len(req.Params.Avoid) == 0 && l.chainable()
		req.Downloading = l.downloads.Has(sliceRequest(q))
	}
}

func (l *leader) chainable() bool { return !l.q.fallback && l.chains.Willing(time.Now()) }

func sliceRequest(q *query) download.Request {
	return download.Request{Key: object.URLOf(q.key), Slice: *q.Slice}
}

// awaitSlice notes a peer that could be lined up for the slice it asks for.
func (e *Engine) awaitSlice(from string, req *wire.Request) (done func()) {
	if req.Chains && !e.isFar(req.Zone) {
		if asker, known := e.cfg.Network.View().Peer(from); known && asker.Stores() {
			return e.chains.Wait(req.Key, from)
		}
	}
	return func() {}
}

// refer is the holder's side. It reports whether the reply is still to be sent.
func (e *Engine) refer(s link.Stream, from string, req *wire.Request, r *wire.Reply) (needed bool, err error) {
	if r.Same || req.Params.Slice == nil {
		return true, nil
	}
	source, pace := "", time.Duration(0)
	switch asker, known := e.cfg.Network.View().Peer(from); {
	case req.Downloading && !r.Stored:
		source = from
	case req.Chains && known:
		source, pace = e.chains.Join(req.Key, req.Zone, from, asker.Stores(), time.Now())
	}
	if needed = source == ""; !needed {
		e.counters.inProgress.Add(-1) // To stand by is no load.
		needed, err = wire.Refer(s, *r, source, pace)
		e.counters.inProgress.Add(1)
	}
	if needed {
		e.chains.Serve(req.Key, req.Zone, from)
	}
	return needed, err
}

// followReferral is the asker's side. It returns the reply to go by, with its body if that
// comes from elsewhere. Otherwise the body follows in the exchange.
func (l *leader) followReferral(x *wire.Exchange, req *wire.Request, r *wire.Reply) (*wire.Reply, body.Source, error) {
	if !req.Chains && !req.Downloading || r.Meta == nil {
		return nil, body.Source{}, wire.ErrBroken
	}
	if r.Stored = false; r.Referral != l.cfg.Network.View().Self.ID {
		return r, x.Backing(l.linkBody(l.f.Ctx, *r, func() {})), nil
	}
	if m, content := l.downloads.Arriving(sliceRequest(l.q)); sameBody(m, r.Meta) {
		r.Referral = ""
		return r, x.Backing(body.Sequential(l.f.Ctx, content).Body), nil
	} else if content != nil {
		content.Close()
	}
	r, err := x.Claim(&l.f.Result.activity)
	return r, body.Source{}, err
}

// lineUp is for a slice's home, whose source has offered to stand by. It returns the body
// as it comes down a chain of the peers that wait here, or nil if they are too few.
func (l *leader) lineUp(source string, r wire.Reply) io.ReadCloser {
	self := &l.cfg.Network.View().Self
	ctx, leave := context.WithCancel(l.f.Ctx)
	previous, end := l.chains.LineUp(l.q.key, self.Zone, source, self.ID, leave, time.Now())
	if r.Referral = previous; previous == "" {
		leave()
		return nil
	}
	return l.linkBody(ctx, r, func() { end(); leave() })
}

// linkBody returns the body that a referral names, and asks for it only when it is read. So no
// node's reply waits for that of the one before, which may be behind much of an earlier slice.
func (l *leader) linkBody(ctx context.Context, r wire.Reply, end func()) io.ReadCloser {
	r.Meta = new(*r.Meta)
	return &wire.LazyBody{Open: func() io.ReadCloser { return l.askLink(ctx, &r) }, End: end}
}

// askLink asks the node before this one in a chain for the body that r describes. It returns nil if that fails.
func (l *leader) askLink(ctx context.Context, r *wire.Reply) io.ReadCloser {
	peer, live := l.cfg.Network.View().Peer(r.Referral)
	if !live {
		return nil
	}
	req := l.peerRequest(l.q, l.q.Params)
	req.StoredOnly, req.Follow, req.Params.Background = true, true, true
	x, err := l.wire.Call(ctx, peer, wire.Lookup, req)
	if err != nil {
		return nil
	}
	x.Origin = 0 // Whoever stands by has the patience for that.
	got, err := x.Await(nil, new(wire.Activity))
	if err != nil || got.Kind != wire.Object || got.Same || !sameBody(got.Meta, r.Meta) {
		x.Finish(err == nil && got.Kind != wire.Object)
		return nil
	}
	return l.timedBody(x, got, r).Body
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

// passOn answers the next node in a chain from this node's own download or flight. That is
// the one wait that doesn't point toward the home, so it is bounded.
func (e *Engine) passOn(ctx context.Context, q *query, s *selection) (*answer, error) {
	if m, content := e.downloads.Arriving(sliceRequest(q)); content != nil {
		return &answer{meta: m, terms: e.termsFor(q, m), body: content}, nil
	}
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
