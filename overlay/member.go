package overlay

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/state"
)

// member is all that a node knows of another. The overlay's lock guards it.
type member struct {
	ring.Member
	id        peer.ID
	addresses []string
	lastSeen  time.Time // zero for a node known only from its peers
	offset    time.Duration

	sessions []*session // the first carries new exchanges
	arrival  uint64     // the overlay's count of arrivals when it last came alive
	away     bool       // it asked to be routed round
	suspect  bool
	// silentAt is when it was last declared dead. Until dampedUntil, it stays a suspect.
	silentAt, dampedUntil time.Time

	dialling bool // a goroutine is dialling it
	attempts int  // dials begun since its last session
	failure  string
	nudge    chan struct{} // cuts short the pause between dials
}

func (m *member) met() bool { return !m.lastSeen.IsZero() }

func (m *member) connected() bool { return len(m.sessions) > 0 }

func (m *member) live() bool { return m.connected() && !m.away && !m.suspect }

// Peer describes a node that this one has been connected to.
type Peer struct {
	ID, Name  string
	Zone      string
	Position  uint64
	Addresses []string
	// Live peers are in the view. A peer that is Connected but not Live is
	// starting, leaving or suspected.
	Live, Connected bool
	LastSeen        time.Time
	RTT             time.Duration
	// ClockOffset is how far the peer's clock is ahead of this node's.
	ClockOffset time.Duration
	// Problem says why the last attempt to reach it failed.
	Problem string
}

// Known lists the peers, dead ones included, in ring order.
func (o *Overlay) Known() []Peer {
	o.mu.Lock()
	defer o.mu.Unlock()
	var peers []Peer
	for _, m := range o.sortedMembers() {
		if m.met() {
			peers = append(peers, Peer{ID: m.ID, Name: m.Name, Zone: m.Zone, Position: uint64(m.Position), Addresses: slices.Clone(m.addresses),
				Live: m.live(), Connected: m.connected(), LastSeen: m.lastSeen, RTT: m.RTT, ClockOffset: m.offset, Problem: m.failure})
		}
	}
	return peers
}

// Addresses lists where peers are told to reach this node, as host:port.
func (o *Overlay) Addresses() []string { return slices.Clone(o.addresses) }

// ListenAddr is the address that the peer port is bound to.
func (o *Overlay) ListenAddr() netip.AddrPort {
	return o.transport.listener.Addr().(*net.TCPAddr).AddrPort()
}

// RemoteAddr is the address at the far end of the connection to a peer, or zero
// if there is none. Unlike Peer.Addresses, it doesn't rest on the peer's word.
func (o *Overlay) RemoteAddr(id string) netip.Addr {
	s := o.route(id)
	if s == nil {
		return netip.Addr{}
	}
	return s.socket.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")
}

// View returns the node and its live peers, in ring order.
func (o *Overlay) View() *ring.View { return o.view.Load() }

// Publish sets this node's card on a topic, and tells the peers at once.
func (o *Overlay) Publish(topic string, card []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if old, ok := o.self.Cards[topic]; ok && bytes.Equal(old, card) {
		return
	}
	cards := map[string][]byte{}
	maps.Copy(cards, o.self.Cards)
	cards[topic] = slices.Clone(card)
	o.self.Cards = cards
	o.cardsSeq++
	o.refreshView()
	o.eachSession((*session).beat)
}

// Enter puts the node into its peers' views, after Config.Standby or Leave. It
// returns when they have answered, or soon anyway.
func (o *Overlay) Enter(ctx context.Context) { o.setAway(ctx, false) }

// Leave takes the node out of its peers' views, and returns like Enter. Streams
// keep working in both directions until Close.
func (o *Overlay) Leave(ctx context.Context) { o.setAway(ctx, true) }

func (o *Overlay) setAway(ctx context.Context, away bool) {
	o.mu.Lock()
	o.away = away
	since := o.now()
	o.eachSession((*session).doubt)
	o.mu.Unlock()
	o.await(ctx, 3*o.cfg.PeerTimeout+o.View().Farthest(), func() bool {
		return o.everySession(func(s *session) bool { return s.confirmed >= since })
	})
}

func (o *Overlay) now() time.Duration { return time.Since(o.transport.born) }

func (o *Overlay) route(id string) *session { return (*o.routes.Load())[id] }

// saveRoster writes the known peers down if they have changed.
func (o *Overlay) saveRoster() {
	o.saving.Lock()
	defer o.saving.Unlock()
	o.mu.Lock()
	if !o.unsaved {
		o.mu.Unlock()
		return
	}
	o.unsaved = false
	r := o.roster()
	o.mu.Unlock()
	if err := state.Write(o.cfg.Dir, state.RosterFile, r); err != nil {
		o.cfg.Log.Warn("the known peers will be out of date after a restart", "error", err)
	}
}

// The methods below need the lock.

func (o *Overlay) refreshView() {
	view := &ring.View{Self: o.self}
	routes := make(map[string]*session, len(o.members))
	for _, m := range o.sortedMembers() {
		if m.connected() {
			routes[m.ID] = m.sessions[0]
		}
		if !m.live() {
			m.Entry = 0
		} else {
			if m.Entry == 0 {
				o.entries++
				m.Entry = o.entries
			}
			view.Peers = append(view.Peers, m.Member)
		}
	}
	view.Peers = slices.Clip(view.Peers)
	o.routes.Store(&routes) // first, so that a peer in the view can always be opened
	o.view.Store(view)
}

func (o *Overlay) sortedMembers() []*member {
	return slices.SortedFunc(maps.Values(o.members), func(a, b *member) int { return cmp.Compare(a.Position, b.Position) })
}

func (o *Overlay) member(id peer.ID) *member {
	m := o.members[id]
	if m == nil {
		m = &member{id: id, Member: ring.Member{ID: id.String(), Position: positionOf(id)}, nudge: make(chan struct{}, 1)}
		o.members[id] = m
	}
	return m
}

func (o *Overlay) forget(m *member) {
	delete(o.members, m.id)
	o.dht.RoutingTable().RemovePeer(m.id)
	o.unsaved = o.unsaved || m.met()
	for _, s := range m.sessions {
		s.socket.Close()
	}
}

func (o *Overlay) eachSession(f func(*session)) {
	for _, m := range o.members {
		for _, s := range m.sessions {
			f(s)
		}
	}
}

func (o *Overlay) everySession(ok func(*session) bool) bool {
	all := true
	o.eachSession(func(s *session) { all = all && ok(s) })
	return all
}

func (o *Overlay) roster() state.Roster {
	r := state.Roster{Port: o.port}
	for _, m := range o.members {
		if m.met() {
			r.Peers = append(r.Peers, state.Peer{ID: m.id, Name: m.Name, Zone: m.Zone, Addresses: m.addresses, LastSeen: m.lastSeen})
		}
	}
	return r
}
