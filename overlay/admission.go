package overlay

import (
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// defaultGrantLifetime is how long a granted position is held for its joiner.
	defaultGrantLifetime = time.Minute
	// listingLifetime is how long one listing serves a burst of joiners.
	listingLifetime = 2 * time.Second
)

// admission grants positions to joiners. It remembers what it granted, so nodes
// that join at the same moment are spread as well as if they had queued.
type admission struct {
	mu       sync.Mutex
	granted  map[ring.Point]time.Time
	listing  []ring.Point
	listedAt time.Time
}

// serveJoin answers the claims of one joiner.
func (o *Overlay) serveJoin(s network.Stream) {
	defer s.Close()
	_ = s.SetDeadline(time.Now().Add(joinTimeout))
	for {
		var c claim
		if link.Receive(s, &c) != nil || link.Send(s, o.decideClaim(c)) != nil {
			return
		}
	}
}

func (o *Overlay) decideClaim(c claim) claimReply {
	if c.Asking {
		return claimReply{Started: o.transport.born.UnixNano()}
	}
	u := &o.admission
	u.mu.Lock()
	defer u.mu.Unlock()
	maps.DeleteFunc(u.granted, func(_ ring.Point, at time.Time) bool { return time.Since(at) > o.cfg.grantLifetime })
	taken := slices.AppendSeq([]ring.Point{positionOf(o.id)}, maps.Keys(u.granted))
	o.mu.Lock()
	o.eachSession(func(s *session) { taken = append(taken, s.member.Position) })
	o.mu.Unlock()
	if o.tableFull() {
		if time.Since(u.listedAt) > listingLifetime {
			u.listing = nil
			for _, r := range o.listRing(o.ctx) {
				id, _ := peer.Decode(r.ID) // listRing has checked it.
				u.listing = append(u.listing, positionOf(id))
			}
			u.listedAt = time.Now()
		}
		taken = append(taken, u.listing...)
	}
	vacancies := ring.Vacancies(taken)
	if c.Position != nil && slices.ContainsFunc(vacancies, func(s ring.Subtree) bool { return s.Contains(*c.Position) }) {
		if u.granted == nil {
			u.granted = map[ring.Point]time.Time{}
		}
		u.granted[*c.Position] = time.Now()
		return claimReply{Granted: true}
	}
	// A random choice keeps joiners, here and at other nodes, out of each other's way.
	return claimReply{Vacancy: vacancies[rand.IntN(len(vacancies))]}
}
