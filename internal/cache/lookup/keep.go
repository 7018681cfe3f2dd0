package lookup

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// keeps decides whether a body of the given size is stored, and in which class.
func (l *leader) keeps(a *answer, size int64) (object.Class, bool) {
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

// completed tells the policy of a complete object, and offers the home one that this
// node had to fetch by itself.
func (l *leader) completed(m *object.Meta, stored bool) {
	if m.Local {
		return
	}
	l.arrival.Size, l.arrival.Elapsed = m.Length, time.Since(l.began)
	if !m.HeadOnly() {
		l.policy().Observe(l.arrival)
	}
	if stored && l.q.verbatim != nil && l.trust.Shareable(m) {
		l.offer(l.q.key, l.q.point)
	}
}

// displaces reports a response to a signed URL that would take the room of something
// else. Most such URLs are made for one download, so one has to be seen twice first.
func (l *leader) displaces(size int64) bool {
	if l.old.item != nil || l.q.place != nil || !httpcache.Signed(object.URLOf(l.q.key)) {
		return false
	}
	if size < 0 {
		size = l.cfg.MaxObject
	}
	stats := l.cfg.Store.Stats()
	return stats.DiskUsed+size > store.Capacity(stats.DiskLimit)/10*9 && l.firstSight()
}

// firstSight reports whether this node has not lately fetched the query's key.
func (l *leader) firstSight() bool {
	if l.sighting == 0 {
		if l.sighting = 1; l.seen.reason(l.q.point) != "" {
			l.sighting = -1
		}
		l.seen.note(l.q.point, httpcache.OneOff, true)
	}
	return l.sighting > 0
}
