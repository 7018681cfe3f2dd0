package overlay

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/peeraddr"
	"github.com/cobweb-proxy/cobweb/overlay/internal/state"
)

const (
	// A dead peer is dialled until it has been gone this long, so that the halves
	// of a split ring find each other again.
	forgetAfter = 14 * 24 * time.Hour
	// unmetAttempts is how often a node that we never met is dialled.
	unmetAttempts = 12
	// refreshEvery is how often the DHT looks for peers that gossip didn't bring.
	refreshEvery = 10 * time.Minute
)

// maintain sends the regular heartbeats and does the housekeeping.
func (o *Overlay) maintain() {
	var lastBeat time.Duration
	for round := 1; sleep(o.ctx, time.Second, nil); round++ {
		var load float64
		if o.cfg.Load != nil {
			load = o.cfg.Load()
		}
		o.mu.Lock()
		o.self.Load = load
		if now := o.now(); now-lastBeat >= o.heartbeatInterval() {
			lastBeat = now
			o.eachSession((*session).beat)
		}
		if round%10 == 0 {
			o.tidy()
		}
		o.unsaved = o.unsaved || round%3600 == 0 // for the times last seen
		o.dialKnown()
		o.refreshView()
		o.mu.Unlock()
		signal(o.alert)
	}
}

// refreshLoop has the DHT refresh its table, which finds the peers that gossip
// can't: in a large ring, each node hears only of its neighbours' neighbours. It
// also keeps the roster saved, as neither may hold up heartbeats.
func (o *Overlay) refreshLoop() {
	refreshed := time.Now()
	for sleep(o.ctx, time.Second, nil) {
		o.saveRoster()
		o.mu.Lock()
		since := time.Since(refreshed)
		due := since > refreshEvery || o.thinned && since > refreshEvery/20 && o.tableFull()
		o.thinned = o.thinned && !due
		o.mu.Unlock()
		if due {
			refreshed = time.Now()
			o.dht.ForceRefresh()
		}
	}
}

// tableFull reports whether the ring may have nodes that the table has no room for.
func (o *Overlay) tableFull() bool { return o.dht.RoutingTable().Size() >= o.cfg.bucketSize }

// dialRoster starts dialling the peers of the last run, and those of an invite.
func (o *Overlay) dialRoster(r state.Roster, contacts []contact) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, e := range r.Peers {
		if e.ID != o.id && e.ID.Validate() == nil {
			if m := o.member(e.ID); !m.connected() {
				m.Name, m.Zone, m.addresses, m.lastSeen = e.Name, e.Zone, e.Addresses, e.LastSeen
			}
		}
	}
	o.learn(contacts)
}

// redialLoop dials a peer until there is a session, or no more need of one.
func (o *Overlay) redialLoop(m *member) {
	for pause := 50 * time.Millisecond; ; pause *= 2 {
		o.mu.Lock()
		if !m.met() && m.attempts >= unmetAttempts && o.members[m.id] == m {
			o.forget(m)
		}
		m.dialling = o.ctx.Err() == nil && o.members[m.id] == m && !m.connected() &&
			(m.attempts == 0 || o.inZone(m.Zone) || o.dht.RoutingTable().UsefulNewPeer(m.id))
		if !m.dialling {
			o.mu.Unlock()
			return
		}
		m.attempts++
		addresses := m.addresses
		// The longer a peer has been gone, the less often it is tried. If it
		// restarts, it dials us.
		pause = min(pause, max(time.Second, min(time.Since(m.lastSeen)/100, 30*time.Second)))
		o.mu.Unlock()

		if err := o.dial(o.ctx, m.id, addresses); err != nil {
			o.mu.Lock()
			if !m.connected() {
				m.failure = problem(err)
			}
			o.mu.Unlock()
		}
		sleep(o.ctx, pause/2+rand.N(pause), m.nudge)
	}
}

// dial connects regardless of libp2p's backoff, which lasts for minutes. With no
// addresses, it uses those that the DHT found.
func (o *Overlay) dial(ctx context.Context, id peer.ID, addresses []string) error {
	if len(addresses) > 0 {
		o.host.Peerstore().ClearAddrs(id)
		o.host.Peerstore().AddAddrs(id, peeraddr.Multiaddrs(addresses), peerstore.RecentlyConnectedAddrTTL)
	}
	// Not network.WithForceDirectDial: such a dial panics if the swarm closes under it.
	o.swarm.Backoff().Clear(id)
	_, err := o.swarm.DialPeer(ctx, id)
	return err
}

func problem(err error) string {
	switch {
	case errors.Is(err, errRefused):
		return "it refuses this node; if the secret was changed, give both the same secret file, or restart this node with --join and a new invite"
	case errors.Is(err, errUnreachable):
		return "no connection; check that it is running and that its peer port is open"
	}
	return "it does not answer"
}

// The methods below need the lock.

// heartbeatInterval grows with the peers, to keep an idle node's work constant.
func (o *Overlay) heartbeatInterval() time.Duration {
	return time.Duration(1+len(*o.routes.Load())/24) * o.cfg.heartbeat
}

// inZone reports whether a peer's zone is this node's, and has a name. Such peers stay
// connected even if the routing table has no room for them.
func (o *Overlay) inZone(zone string) bool { return zone != "" && zone == o.cfg.Zone }

// addToTable offers a connected peer to the routing table, which may be full.
func (o *Overlay) addToTable(m *member) { _, _ = o.dht.RoutingTable().TryAddPeer(m.id, true, false) }

// learn takes note of nodes that a peer or an invite says are alive.
func (o *Overlay) learn(contacts []contact) {
	var known [ring.Bits + 1]int
	for _, m := range o.members {
		if !m.met() {
			known[o.self.Position.Shared(m.Position)]++
		}
	}
	for _, c := range contacts {
		id, err := peer.IDFromBytes(c.ID)
		if err != nil || id == o.id {
			continue
		}
		if o.members[id] == nil {
			bucket := o.self.Position.Shared(positionOf(id))
			if known[bucket]++; known[bucket] > 2*o.cfg.bucketSize && !o.inZone(c.Zone) {
				continue
			}
		}
		if m := o.member(id); !m.connected() {
			m.addresses, m.Zone = peeraddr.Merge(c.Addresses, m.addresses), cmp.Or(c.Zone, m.Zone)
			if m.attempts > 0 {
				signal(m.nudge)
			}
		}
	}
	o.dialKnown()
}

// dialKnown starts dialling the known nodes that the routing table has room for.
func (o *Overlay) dialKnown() {
	var taken [ring.Bits + 1]int
	var idle []*member
	for _, m := range o.members {
		if m.connected() || m.dialling && m.failure == "" {
			taken[o.self.Position.Shared(m.Position)]++
		} else if !m.dialling {
			idle = append(idle, m)
		}
	}
	for _, m := range idle {
		if bucket := o.self.Position.Shared(m.Position); (taken[bucket] < o.cfg.bucketSize || o.inZone(m.Zone)) && o.ctx.Err() == nil {
			taken[bucket]++
			m.dialling, m.attempts = true, 0
			o.tasks.Go(func() { o.redialLoop(m) })
		}
	}
}

// settled reports whether every dial has had its first outcome, and every new
// peer has told us whom it knows.
func (o *Overlay) settled() bool {
	for _, m := range o.members {
		if m.dialling && !m.connected() && m.failure == "" {
			return false
		}
	}
	return o.everySession(func(s *session) bool { return s.rtt() > 0 })
}

// tidy drops idle streams and long-dead peers, and refills the routing table.
func (o *Overlay) tidy() {
	// A node that is cut off, or back from a long rest, forgets nobody.
	established := len(o.View().Peers) > 0 && o.now() > time.Hour
	limit := forgetAfter
	if len(o.cfg.Discover) > 0 {
		limit = forgetDiscoveredAfter
	}
	for _, m := range o.members {
		if m.connected() {
			o.addToTable(m)
		} else if len(m.Cards[ring.RetiredTopic]) > 0 || established && m.met() && time.Since(m.lastSeen) > limit {
			o.forget(m)
		}
	}
	o.eachSession(func(s *session) { s.pool.trim() })
}
