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

// followReferral is the asker's side. It returns the body, and takes over the exchange.
func (l *leader) followReferral(x *wire.Exchange, r *wire.Reply) body.Source {
	referral := r.Copy()
	if r.Stored = false; r.Referral != l.cfg.Network.View().Self.ID {
		return x.Backing(func() io.ReadCloser { return l.askLink(l.f.Ctx, x.Peer.ID, referral) }, func() {})
	}
	r.Referral = ""
	m, content := l.downloads.Arriving(sliceRequest(l.q)) // Now, before its home collects it.
	own := body.Sequential(l.f.Ctx, content).Body
	return x.Backing(func() io.ReadCloser {
		if !referral.Describes(m) {
			return nil
		}
		return own
	}, func() { _ = own.Close() })
}

// lineUp is for a slice's home, whose source has offered to stand by. It returns the body
// as it comes down a chain of the peers that wait here, or none if they are too few.
func (l *leader) lineUp(x *wire.Exchange, r *wire.Reply) body.Source {
	self, referral := &l.cfg.Network.View().Self, r.Copy()
	ctx, leave := context.WithCancel(l.f.Ctx)
	previous, end := l.chains.LineUp(l.q.key, self.Zone, x.Peer.ID, self.ID, leave, time.Now())
	if referral.Referral = previous; previous == "" {
		leave()
		return body.Source{}
	}
	return x.Backing(func() io.ReadCloser { return l.askLink(ctx, self.ID, referral) }, func() { end(); leave() })
}

// askLink asks the node before this one in a holder's chain for the body. It returns nil if that fails.
func (l *leader) askLink(ctx context.Context, holder string, referral *wire.Reply) io.ReadCloser {
	if peer, live := l.cfg.Network.View().Peer(referral.Referral); live {
		if x, r := l.wire.Follow(ctx, peer, holder, l.peerRequest(l.q, l.q.Params), referral); x != nil {
			return l.timedBody(x, r, referral).Body
		}
	}
	return nil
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
// the one wait that doesn't point toward the home, so it is bounded. A flight that another holder
// answered is not shared: that one's chain may have the two nodes in the opposite order.
func (e *Engine) passOn(ctx context.Context, q *query, s *selection) (*answer, error) {
	if m, content := e.downloads.Arriving(sliceRequest(q)); content != nil {
		return &answer{meta: m, terms: e.termsFor(q, m), body: content}, nil
	}
	if f := e.flights.Follow(q.flightKey(s.vary)); f != nil {
		ctx, cancel := context.WithTimeout(ctx, 2*e.cfg.PeerTimeout)
		defer cancel()
		q.waitFor(&f.Result.activity)
		if a, err := e.follow(ctx, f, q); err == nil && a.holder == q.chain {
			return a, nil
		} else if err == nil {
			a.body.Close()
		}
	}
	*s = e.selectCopy(q)
	if a := e.hit(q, s); a != nil {
		return a, nil
	}
	return nil, errMiss
}
