package lookup

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

const (
	// passLength is the size above which a spool would be a file, and cost more than it saves.
	passLength = 1 << 20
	// nearby is the longest round trip to a peer on the same LAN.
	nearby = 2 * time.Millisecond
)

// upstream is a response on its way in from a peer or the origin.
type upstream struct {
	// meta is the receiver's own until it is stored or shared.
	meta *object.Meta
	// body is nil if the copy that the node has was confirmed instead.
	body     io.ReadCloser
	trailer  func() http.Header // good once the body has ended
	withheld http.Header
	// atHand says that the body comes from a peer's store.
	atHand bool
	provenance
}

// leg is one leader's work: a query, its flight, and what the store had.
type leg struct {
	*Engine
	f   *flight
	q   *query
	old held
	// oldBody is held open, so that the copy is still there if it is confirmed.
	oldBody content
	began   time.Time
	arrival Arrival
}

// lead fetches for a flight and publishes the response to its followers. The
// answer inherits the leader's seat.
func (e *Engine) lead(ctx context.Context, f *flight, q *query, old held) (*answer, error) {
	defer context.AfterFunc(ctx, f.abandon)()
	l := &leg{Engine: e, f: f, q: q, began: time.Now()}
	l.hold(old)
	up, err := l.find()
	if l.oldBody != nil && (err != nil || up.body != nil) {
		l.oldBody.close()
	}
	if err != nil {
		f.fail(err)
		return nil, err
	}
	l.arrival = Arrival{
		Key: q.key, Point: q.point, Peer: up.peer, Hint: up.hint, Hops: up.hops, Origin: up.source == Origin,
		Wait: time.Since(l.began), Renewed: l.old.item != nil, Changed: l.old.item != nil && up.body != nil,
		Relayed: q.relayed, Background: q.Background,
	}
	a := l.land(up)
	if up.peer == "" && !q.Background && a.reason == "" {
		e.policy().Count(q.point)
	}
	return a, nil
}

// hold takes what the store has as the copy to revalidate.
func (l *leg) hold(old held) {
	if l.old = old; old.item != nil {
		var err error
		if l.oldBody, err = openItem(old.item); err != nil {
			l.old.item = nil
		}
	}
}

// land decides what becomes of a response.
func (l *leg) land(up *upstream) *answer {
	q, m := l.q, up.meta
	a := &answer{meta: m, terms: q.judge(m), withheld: up.withheld, provenance: up.provenance}
	a.reason = l.refuse(a)
	if a.reason != "" {
		l.noteRefusal(a)
		l.f.turnAway(refusal{a.reason, m.Status})
		return l.unshared(a, up)
	}
	if q.verbatim == nil || l.certifier == nil {
		l.refusals.forget(q.point)
	}
	if up.body == nil {
		return l.confirm(a)
	}
	class, keep := l.keeps(a, m.Length)
	if !keep && l.passesThrough(up) {
		return l.passThrough(a, up)
	}
	if err := l.startFill(a, up, class, keep); err != nil {
		a.reason = httpcache.NoRoom
		l.refusals.note(q.point, a.reason, false)
		l.f.turnAway(errUnshared)
		return l.unshared(a, up)
	}
	return a
}

// refuse returns why a response is for its own client only, if it is. It marks
// as Local one that may be stored here but go no further.
func (l *leg) refuse(a *answer) httpcache.Reason {
	switch {
	case a.terms.Refusal != "":
		return a.terms.Refusal
	case l.old.item != nil && httpcache.Failure(a.meta.Status):
		return httpcache.Status // An outage doesn't replace a good copy.
	case a.confirmed && a.meta.Variant != l.old.item.Meta.Variant:
		return httpcache.Request // The 304 changed Vary, so the copy is misfiled.
	case a.peer != "":
		return ""
	}
	store, share := a.terms.Keeps(l.q.Sender)
	if !store {
		return httpcache.Credentials
	}
	a.meta.Local = !share || a.confirmed && l.old.item.Meta.Local // The body is still the one fetched with a cookie.
	return ""
}

// noteRefusal remembers that a URL is not cacheable, and drops the copy that the
// response replaces. Errors pass, and so do answers to one client's credentials
// or conditions: they say nothing about the next request.
func (l *leg) noteRefusal(a *answer) {
	status := a.meta.Status
	general := l.q.Sender.Anonymous() && status != http.StatusNotModified && status != http.StatusPartialContent
	if general || l.q.verbatim == nil || a.reason == httpcache.Credentials {
		l.refusals.note(l.q.point, a.reason, general && status < 400 && a.reason != httpcache.Request)
	}
	gone := status < 400 || status == http.StatusNotFound || status == http.StatusGone
	if general && gone && l.old.item != nil {
		l.cfg.Store.Drop(l.old.item)
	}
}

// unshared gives the leader the body to read straight from its source.
func (l *leg) unshared(a *answer, up *upstream) *answer {
	if up.body == nil {
		a.body = l.oldBody
		l.f.leave()
		return a
	}
	a.body = &stream{body: up.body, ending: up.trailer, cancel: l.f.cancel, done: l.f.leave}
	return a
}

// passesThrough reports whether a body that won't be kept can do without a spool,
// and if so closes the flight's doors. Whoever comes later costs the peer a read and
// the origin no download.
//
// Without a spool, a slice that is read ahead waits at its peer. That is enough on a
// LAN, where one peer fills the link. From farther away, several must flow at once.
func (l *leg) passesThrough(up *upstream) bool {
	if !up.atHand || up.meta.Length <= passLength || up.meta.Trailer != nil {
		return false
	}
	if peer, _ := l.cfg.Network.View().Peer(up.peer); l.q.Slice != nil && peer.RTT > nearby {
		return false
	}
	return l.f.closeDoorsIfAlone()
}

func (l *leg) passThrough(a *answer, up *upstream) *answer {
	s := &stream{body: up.body, ending: up.trailer, cancel: l.f.cancel}
	s.done = func() {
		if s.offset == up.meta.Length {
			l.landed(up.meta, false)
		}
		l.f.leave()
	}
	a.body = s
	return a
}

// confirm gives the stored copy the header and age of a revalidation.
func (l *leg) confirm(a *answer) *answer {
	if old := l.old.item.Meta; a.peer == "" && l.certifiable() {
		a.meta = l.certify(a.meta, old, l.certifier.Digest(old))
	}
	l.f.item = l.old.item
	if item, err := l.cfg.Store.Refresh(l.old.item, a.meta); err == nil {
		l.f.item, a.stored = item, l.survives(item)
	}
	l.f.closeDoors()
	l.publish(a)
	l.landed(a.meta, a.stored)
	l.f.leave()
	a.body = l.oldBody
	return a
}

func (l *leg) publish(a *answer) {
	l.f.result = answer{meta: a.meta, terms: a.terms, provenance: a.provenance}
	close(l.f.ready)
}

// keeps decides whether a body of the given size is stored, and in which class.
func (l *leg) keeps(a *answer, size int64) (object.Class, bool) {
	q, role := l.q, Asker
	switch {
	case q.place != nil:
		return *q.place, true
	case a.meta.Local, q.verbatim != nil && l.towardHome(q.key, q.point) != "":
		return object.Passive, true
	case a.peer == "":
		role = Fetcher
	case q.relayed:
		role = Relay
	}
	class, keep := l.policy().Keep(q.key, q.point, size, role)
	if !keep && l.old.item != nil {
		return object.Passive, true // The copy that is here must not outlive its successor.
	}
	return class, keep
}

// landed tells the policy of a complete object, and offers the home one that this
// node had to fetch by itself.
func (l *leg) landed(m *object.Meta, stored bool) {
	if m.Local {
		return
	}
	l.arrival.Size, l.arrival.Elapsed = m.Length, time.Since(l.began)
	l.policy().Observe(l.arrival)
	if stored && l.q.verbatim != nil && l.shareable(m) {
		l.offer(l.q.key, l.q.point)
	}
}
