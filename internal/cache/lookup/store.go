package lookup

import (
	"cmp"
	"net/http"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/lazy"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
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
	// Body is nil if the copy that the node has was confirmed instead.
	body.Source
	withheld http.Header
	// terms are set if the query's have been worked out already.
	terms *httpcache.Terms
	// atHand says that the body comes from a peer's store.
	atHand bool
	// crossed says that the peer is in another zone, whose count of the query stays there.
	crossed bool
	// span is what the origin is sending of an object that is to be sliced.
	span httpcache.Range
	provenance
}

// leader is the query that fetches for a flight, with what the store had for it.
type leader struct {
	*Engine
	f   *fetch
	q   *query
	old selection
	// client watches for the query to be given up.
	client lazy.Watch
	// oldBody is held open, so that the copy is still there if it is confirmed.
	oldBody body.Content
	began   time.Time
	detour  time.Duration
	arrival Arrival
	// sighting is 0 until firstSight is called, and then 1 for yes or -1.
	sighting int8
}

// hold takes what the store has as the copy to revalidate.
func (l *leader) hold(old selection) {
	if l.old = old; old.item != nil {
		var err error
		if l.oldBody, err = body.Open(old.item); err != nil {
			l.old.item = nil
		}
	}
}

// store publishes a response to the flight, and keeps it if it may.
func (l *leader) store(up *upstream) *answer {
	q := l.q
	l.arrival = Arrival{
		Key: q.key, Point: q.point, Peer: up.peer, Hint: up.hint, Hops: up.hops, Origin: up.source == cachestatus.Origin, Far: up.far,
		Wait: time.Since(l.began), Detour: l.detour, Renewed: l.old.item != nil, Changed: l.old.item != nil && up.Body != nil,
		Relayed: q.relayed, Background: q.Background,
	}
	a := l.dispose(up)
	if (up.peer == "" || up.crossed) && !q.Background && a.reason == "" {
		l.policy().Count(q.point)
	}
	return a
}

func (l *leader) dispose(up *upstream) *answer {
	q, m := l.q, up.meta
	a := &answer{meta: m, terms: up.terms, withheld: up.withheld, provenance: up.provenance}
	if a.terms == nil {
		a.terms = l.termsFor(q, m)
	}
	a.reason = cmp.Or(up.unkept, l.refuse(a))
	if a.reason != "" {
		l.noteRefusal(a)
		l.f.Fail(refusal{a.reason, m.Status})
		return l.unshared(a, up)
	}
	if q.verbatim == nil || !l.trust.Certifies() {
		l.uncacheable.forget(q.point)
	}
	if up.Body == nil {
		return l.confirm(a)
	}
	if m.Whole == 0 && l.displaces(m.Length) {
		if a.peer == "" {
			a.reason = httpcache.OneOff
			l.uncacheable.note(q.point, a.reason, false)
		}
		l.f.Fail(errUnshared)
		return l.unshared(a, up)
	}
	class, keep := l.keeps(a, m.Length)
	l.noteCached(up)
	if !keep && l.passesThrough(up) {
		return l.passThrough(a, up)
	}
	if err := l.startFill(a, up, class, keep); err != nil {
		a.reason = httpcache.NoRoom
		l.uncacheable.note(q.point, a.reason, false)
		l.f.Fail(errUnshared)
		return l.unshared(a, up)
	}
	return a
}

// refuse returns why a response is for its own client only, if it is. It marks
// as Local one that may be stored here but go no further.
func (l *leader) refuse(a *answer) httpcache.Reason {
	switch {
	case a.meta.Status == http.StatusPartialContent && l.q.Slice == nil && l.q.verbatim == nil:
		return httpcache.Partial
	case a.terms.Refusal != "":
		return a.terms.Refusal
	case l.old.item != nil && httpcache.Failure(a.meta.Status):
		return httpcache.Status // An outage doesn't replace a good copy.
	case a.confirmed && a.meta.Variant != l.old.item.Meta.Variant:
		return httpcache.Request // The 304 changed Vary, so the copy is misfiled.
	case a.peer != "":
		return ""
	}
	a.meta.Local = a.terms.Personal() || a.confirmed && l.old.item.Meta.Local // The body is still the one fetched with a cookie.
	return ""
}

// noteRefusal remembers that a URL is not cacheable, and drops the copy that the
// response replaces. Errors pass, and so do answers to one client's credentials
// or conditions: they say nothing about the next request.
func (l *leader) noteRefusal(a *answer) {
	status := a.meta.Status
	general := l.q.Sender.Anonymous() && !l.q.Head && !l.q.unstored && a.reason != httpcache.Partial && a.reason != httpcache.OneOff && status != http.StatusNotModified && status != http.StatusPartialContent
	if general || l.q.verbatim == nil || a.reason == httpcache.Credentials {
		l.uncacheable.note(l.q.point, a.reason, general && status < 400 && a.reason != httpcache.Request)
	}
	gone := status < 400 || status == http.StatusNotFound || status == http.StatusGone
	if general && gone && l.old.item != nil {
		l.cfg.Store.Drop(l.old.item)
	}
}

// unshared gives the leader the body to read straight from its source.
func (l *leader) unshared(a *answer, up *upstream) *answer {
	if up.Body == nil {
		a.body = l.oldBody
		l.f.Leave()
		return a
	}
	if a.peer == "" && a.reason != "" {
		up.Body = l.notCached(l.q, a.reason, up.Body)
	}
	a.body, a.asSent = &body.Stream{Source: up.Source, Life: l.f.Ctx, Done: l.f.Leave}, l.q.verbatim != nil
	return a
}

// passesThrough reports whether a body that won't be kept can do without a spool,
// and if so lets nobody else join the flight. Whoever comes later costs the peer a read and
// the origin no download.
//
// Without a spool, a slice that is read ahead waits at its peer. That is enough on a
// LAN, where one peer fills the link. From farther away, several must flow at once.
func (l *leader) passesThrough(up *upstream) bool {
	if !up.atHand || up.meta.Length <= passLength || up.meta.Trailer != nil {
		return false
	}
	if peer, _ := l.cfg.Network.View().Peer(up.peer); l.q.Slice != nil && peer.RTT > nearby {
		return false
	}
	return l.f.ForgetIfAlone()
}

func (l *leader) passThrough(a *answer, up *upstream) *answer {
	s := &body.Stream{Source: up.Source, Life: l.f.Ctx}
	s.Done = func() {
		if s.Offset == up.meta.Length {
			l.completed(up.meta, false)
		}
		l.f.Leave()
	}
	a.body = s
	return a
}

// confirm gives the stored copy the header and age of a revalidation.
func (l *leader) confirm(a *answer) *answer {
	if old := l.old.item.Meta; a.peer == "" && l.certifiable() {
		a.meta = l.certify(a.meta, old, l.trust.Certifier.Digest(old))
	}
	l.f.Result.item = l.old.item
	if item, err := l.cfg.Store.Refresh(l.old.item, a.meta); err == nil {
		l.f.Result.item, a.stored = item, l.Survives(item)
	}
	l.f.Forget()
	l.publish(a)
	l.completed(a.meta, a.stored)
	l.f.Leave()
	a.body = l.oldBody
	return a
}

func (l *leader) publish(a *answer) {
	l.f.Result.answer = answer{meta: a.meta, terms: a.terms, provenance: a.provenance}
	l.f.Publish()
}
