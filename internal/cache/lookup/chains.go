package lookup

import (
	"cmp"
	"context"
	"io"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/chain"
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
		req.Chains = len(req.Params.Avoid) == 0
		req.Downloading = l.downloads.Has(sliceRequest(q))
	}
}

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
	switch view := e.cfg.Network.View(); {
	case req.Downloading && !r.Stored:
		r.Referral = from
	case req.Chains:
		if asker, known := view.Peer(from); known {
			ahead := e.chains.Join(req.Key, req.Zone, from, asker.Stores(), time.Now())
			if r.Upstream = ahead[1:]; ahead[0] != view.Self.ID {
				r.Referral = ahead[0]
			}
		}
	}
	if needed = r.Referral == ""; !needed {
		e.counters.inProgress.Add(-1) // To stand by is no load.
		needed, err = wire.Refer(s, r)
		e.counters.inProgress.Add(1)
	}
	if needed {
		e.chains.Serve(req.Key, req.Zone, from)
	}
	return needed, err
}

// judged returns the stream to send a reply on. A slice's writes tell of the link, unless the peer is
// far or may read it at its client's pace: only a stored slice that comes straight from its holder is.
func (e *Engine) judged(s link.Stream, peer string, req *wire.Request, r *wire.Reply) link.Stream {
	if !req.Params.ForSlice() {
		return s
	}
	if e.isFar(req.Zone) || r.Stored && req.Follow == "" {
		peer = ""
	}
	return e.links.Sending(s, peer, req.Rate)
}

// bearWith gives an exchange for a slice longer to begin if either end is a straggler, whose full link
// delays messages. To pass it over would split the slice's chain, or fetch the slice again.
func (e *Engine) bearWith(x *wire.Exchange, req *wire.Request) {
	if req.Params.ForSlice() && (e.links.Straggling() || slices.Contains(e.links.Stragglers(), x.Peer.ID)) {
		_ = x.SetDeadline(time.Now().Add(x.Stall()))
	}
}

// sliceBody is the asker's side. It takes over the exchange.
func (l *leader) sliceBody(x *wire.Exchange, r *wire.Reply) body.Source {
	b := l.downChain(l.f.Ctx, x, r, x.Peer.ID)
	b.Ahead = append([]string{cmp.Or(r.Referral, x.Peer.ID)}, r.Upstream...)
	if r.Stored = r.Stored && r.Referral == ""; r.Referral == l.cfg.Network.View().Self.ID {
		r.Referral = ""
		m, content := l.downloads.Arriving(sliceRequest(l.q)) // Now, before its home collects it.
		own := body.Sequential(l.f.Ctx, content).Body
		b.Ask, b.Closed = func(context.Context, string) io.ReadCloser { return own }, func() { _ = own.Close() }
		if !b.Reply.Describes(m) {
			b.Ahead = nil
		}
	}
	return body.Source{Body: b}
}

// lineUp is for a slice's home, whose source has offered to stand by. It returns the body
// as it comes down a chain of the peers that wait here.
func (l *leader) lineUp(x *wire.Exchange, r *wire.Reply) body.Source {
	self := &l.cfg.Network.View().Self
	ctx, leave := context.WithCancel(l.f.Ctx)
	ahead, end := l.chains.LineUp(l.q.key, self.Zone, x.Peer.ID, leave, time.Now())
	b := l.downChain(ctx, x, r, self.ID)
	b.Ahead, b.Closed = ahead, func() { end(); leave() }
	return body.Source{Body: b}
}

// downChain returns a body that asks the nodes of a holder's chain, once it is told which.
func (l *leader) downChain(ctx context.Context, x *wire.Exchange, r *wire.Reply, holder string) *chain.Body {
	referral := r.Copy()
	return &chain.Body{Holder: x, Reply: referral, Ctx: ctx, Links: l.links, Ask: func(ctx context.Context, node string) io.ReadCloser {
		req := l.peerRequest(l.q, l.q.Params)
		req.Follow = holder
		if peer, live := l.cfg.Network.View().Peer(node); live {
			if x, r := l.wire.Follow(ctx, peer, req, referral); x != nil {
				return l.links.Receiving(x.Body(r, x.Finish).Body)
			}
		}
		return nil
	}}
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
