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
	// censusLifetime is how long one census serves a burst of joiners.
	censusLifetime = 2 * time.Second
)

// usher shows joiners to their places. It remembers what it granted, so nodes
// that join at the same moment are spread as well as if they had queued.
type usher struct {
	mu       sync.Mutex
	granted  map[ring.Point]time.Time
	census   []ring.Point
	censusAt time.Time
}

// usherIn answers the claims of one joiner.
func (o *Overlay) usherIn(s network.Stream) {
	defer s.Close()
	_ = s.SetDeadline(time.Now().Add(joinTimeout))
	for {
		var c claim
		if link.Receive(s, &c) != nil || link.Send(s, o.judge(c)) != nil {
			return
		}
	}
}

func (o *Overlay) judge(c claim) verdict {
	u := &o.usher
	u.mu.Lock()
	defer u.mu.Unlock()
	maps.DeleteFunc(u.granted, func(_ ring.Point, at time.Time) bool { return time.Since(at) > o.cfg.grantLifetime })
	taken := slices.AppendSeq([]ring.Point{positionOf(o.id)}, maps.Keys(u.granted))
	o.mu.Lock()
	o.eachSession(func(s *session) { taken = append(taken, s.member.Position) })
	o.mu.Unlock()
	if o.crowded() {
		if time.Since(u.censusAt) > censusLifetime {
			u.census = nil
			for _, r := range o.takeCensus(o.ctx) {
				id, _ := peer.Decode(r.ID) // takeCensus has checked it.
				u.census = append(u.census, positionOf(id))
			}
			u.censusAt = time.Now()
		}
		taken = append(taken, u.census...)
	}
	vacancies := ring.Vacancies(taken)
	if c.Position != nil && slices.ContainsFunc(vacancies, func(s ring.Subtree) bool { return s.Contains(*c.Position) }) {
		if u.granted == nil {
			u.granted = map[ring.Point]time.Time{}
		}
		u.granted[*c.Position] = time.Now()
		return verdict{Granted: true}
	}
	// A random choice keeps joiners, here and at other nodes, out of each other's way.
	return verdict{Vacancy: vacancies[rand.IntN(len(vacancies))]}
}
