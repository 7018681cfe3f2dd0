package lookup

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// errUnfit is a peer's copy that this node can't accept: too old by its rules, or
// purged. The peer is then asked to check with the origin.
var errUnfit = errors.New("the peer's copy won't do")

// find gets the query's object from the first peer on its route that can give it,
// and failing that from the origin.
func (l *leg) find() (*upstream, error) {
	q := l.q
	var route []ring.Hop
	if !q.unrouted {
		route = l.policy().Route(q.key, q.point, q.relayed)
	}
	w := q.wish
	var cutOff error
	if len(route) > 0 && !q.relayed {
		// A peer may allow more than this node does, so the rule is applied first.
		if cutOff = l.cfg.Origin.Check(l.f.ctx, q.url); cutOff != nil {
			if origin.Classify(cutOff).Kind != origin.DNS {
				return nil, cutOff
			}
			w.NoFetch, w.CutOff = true, true
		}
	}
	up, err := l.askAlong(route, w)
	switch {
	case err == nil:
		return up, nil
	case cutOff != nil:
		return nil, cutOff
	case errors.As(err, &refusal{}):
		return nil, err
	case q.relayed && isOriginError(err):
		l.f.hearsay = true
		return nil, err
	case q.NoFetch:
		return nil, errMiss
	}
	l.inherit(route)
	// The home's failure to reach the origin may be its own, so this node tries too.
	return l.fetch()
}

// inherit takes a stale copy from an earlier home, so that the origin need only
// confirm it.
func (l *leg) inherit(route []ring.Hop) {
	i := slices.IndexFunc(route, func(hop ring.Hop) bool { return hop.Inherit })
	if i < 0 || l.old.item != nil || l.q.Slice != nil {
		return
	}
	if _, live := l.cfg.Network.View().Peer(route[i].ID); !live {
		return
	}
	class, _ := l.policy().Keep(l.q.key, l.q.point, -1, Fetcher)
	if _, err := l.Pull(l.f.ctx, l.q.key, route[i].ID, class, NoLimit); err == nil {
		l.hold(l.lookInStore(l.q))
	}
}

// askAlong tries the hops in turn. Time lost on peers that fail is bounded, so
// that a cluster in trouble is never much slower than no cluster.
func (l *leg) askAlong(route []ring.Hop, w wish) (*upstream, error) {
	var lost time.Duration
	for _, hop := range route {
		if slices.Contains(w.Avoid, hop.ID) || hop.StoredOnly && (w.Validate || l.q.demand.NoCache) {
			continue
		}
		if l.distrusts(hop.ID) {
			w.Avoid = append(slices.Clip(w.Avoid), hop.ID)
			continue
		}
		began := time.Now()
		up, err := l.ask(hop, w)
		if errors.Is(err, errUnfit) && !hop.StoredOnly && !w.NoFetch && !w.Validate {
			w.Validate = true
			up, err = l.ask(hop, w)
		}
		switch {
		case err == nil, isOriginError(err), errors.As(err, &refusal{}):
			return up, err
		case errors.Is(err, errMiss), errors.Is(err, errUnfit):
			if !hop.StoredOnly {
				return nil, errMiss
			}
			continue
		case l.f.ctx.Err() != nil:
			return nil, l.f.ctx.Err()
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
func (l *leg) ask(hop ring.Hop, w wish) (*upstream, error) {
	q, sent := l.q, object.Now()
	req := request{Key: q.key, URL: q.url.String(), Wish: w, From: l.cfg.Network.View().Self.Position, StoredOnly: hop.StoredOnly}
	if l.old.item != nil && l.confirmable(l.old.item.Meta) {
		req.Have = l.old.item.Meta.Version
	}
	ctx, cancel := l.bounded(l.f.ctx)
	defer cancel()
	x, err := l.call(ctx, hop.Member, Service, &req)
	if err != nil {
		return nil, err
	}
	r, err := l.awaitReply(x)
	if err != nil {
		x.finish(false)
		return nil, err
	}
	if r.Kind != replyObject {
		x.finish(true)
		return nil, l.bareReply(r)
	}
	up := &upstream{meta: r.Meta, withheld: r.Header, atHand: r.Stored, provenance: provenance{
		source: Cluster, hops: r.Hops + 1, peer: hop.ID, hint: r.Hint,
		validated: r.Validated, standIn: r.StandIn, confirmed: r.Same,
	}}
	if r.Origin {
		up.source = Origin
	}
	if r.Same {
		x.finish(true)
	} else {
		body := x.body(r, x.finish)
		up.body, up.trailer = body, body.ending
	}
	if err := l.admit(up, w, x.peer, sent); err != nil {
		if up.body != nil {
			_ = up.body.Close()
		}
		return nil, err
	}
	return up, nil
}

// awaitReply reads past the notices, for as long as they keep coming.
func (l *leg) awaitReply(x *exchange) (*reply, error) {
	var waitingSince time.Time
	for {
		var r reply
		if err := link.Receive(x, &r); err != nil {
			if errors.Is(err, io.EOF) {
				err = errPeerBroke
			}
			return nil, err
		}
		switch r.Kind {
		case noticeInterim:
			if l.q.interim != nil && r.Status > 101 && r.Status < 200 && l.certifier == nil {
				l.q.interim(r.Status, r.Header)
			}
			waitingSince = time.Now()
		case noticeWait:
			if waitingSince.IsZero() {
				waitingSince = time.Now()
			}
		default:
			return &r, nil
		}
		_ = x.SetDeadline(time.Now().Add(min(x.stall(), patience-time.Since(waitingSince))))
	}
}

// bareReply turns a reply without an object into an error.
func (l *leg) bareReply(r *reply) error {
	switch {
	case r.Kind == replyRefused && l.certifier != nil && r.Status != 0 && httpcache.Failure(r.Status):
		return errMiss // On a peer's word that the origin is down, an expired copy would be served.
	case r.Kind == replyRefused:
		if r.Status == 0 {
			l.refusals.note(l.q.point, r.Reason, r.Reason != httpcache.Partial)
		}
		return refusal{r.Reason, r.Status}
	case r.Kind == replyFailed && r.Error != nil:
		return r.Error
	}
	return errMiss
}

// admit applies this node's own rules to what a peer sent.
func (l *leg) admit(up *upstream, w wish, peer ring.Member, sent object.Instant) error {
	q, m := l.q, up.meta
	if !wellFormed(m) || up.confirmed && (l.old.item == nil || m.Version != l.old.item.Meta.Version) {
		return errPeerBroke
	}
	if up.confirmed {
		m.Length, m.Trailer = l.old.item.Meta.Length, l.old.item.Meta.Trailer
	}
	dateOnArrival(m, peer.RTT/2)
	if up.validated {
		m.Asked = max(m.Asked, sent)
	}
	if err := l.verify(up, q.key, l.old.item, sent); err != nil {
		return err
	}
	terms, asked := q.judge(m), *q
	asked.wish = w
	switch {
	case m.Key != q.key:
		return errPeerBroke
	case !q.relayed && !l.cfg.Origin.Allows(q.url, m.Source):
		return errMiss
	case terms.Refusal != "" && up.validated && q.Sender.Anonymous() && l.certifier == nil:
		return nil // The fetch was made for this client.
	case !l.fits(q, m, terms) && terms.Refusal == "":
		return errMiss // Another variant, which a renewal wouldn't change.
	case terms.Refusal != "", l.purged(m):
		return errUnfit
	case up.validated, up.standIn && l.standsIn(q, m, terms, 0), asked.use(m, terms) != httpcache.Validate:
		return nil
	case up.standIn:
		return errMiss
	}
	return errUnfit
}

func (e *Engine) purged(m *object.Meta) bool {
	return e.cfg.Purger.Dead(m.Key, ring.PointOf(m.Key), m.Asked)
}
