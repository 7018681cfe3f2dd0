package overlay

import (
	"bufio"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/overlay/internal/peeraddr"
)

// session is a connection to a peer, for as long as heartbeats flow on it. Two
// nodes that dial each other at once have two sessions, until one falls idle.
type session struct {
	overlay   *Overlay
	conn      network.Conn
	socket    *socket
	dialled   bool
	pool      pool
	wake      chan struct{} // asks the writer for a heartbeat
	suspected atomic.Bool   // asks the watchdog for a probe

	// The overlay's lock guards the rest.
	member *member // nil until the peer's first heartbeat
	heartbeatState
	suspicion
}

func (o *Overlay) openSession(c network.Conn) {
	if s, rw, err := openStream(o.ctx, c, sessionProtocol); err == nil {
		o.runSession(s, rw, true)
	}
	socketOf(c).Close()
}

func (o *Overlay) answerSession(s network.Stream) {
	o.runSession(s, s, false)
	socketOf(s.Conn()).Close()
}

// runSession reads heartbeats until the connection ends.
func (o *Overlay) runSession(stream network.Stream, rw io.ReadWriter, dialled bool) {
	s := &session{overlay: o, conn: stream.Conn(), socket: socketOf(stream.Conn()), dialled: dialled, wake: make(chan struct{}, 1)}
	defer o.detach(s)
	meter := &o.service("heartbeat").meter
	o.spawn(func() { s.write(rw, meter) })
	if dialled {
		s.beat()
	}
	_ = stream.SetReadDeadline(time.Now().Add(handshakeTimeout))
	r := bufio.NewReaderSize(meteredReader{rw, meter}, 512)
	name := ""
	for first := true; ; first = false {
		var h heartbeat
		if link.Receive(r, &h) != nil || first && h.Hello == nil {
			return
		}
		if first {
			name = h.Hello.Name
			_ = stream.SetReadDeadline(time.Time{})
		}
		if o.transport.emulate != nil {
			o.transport.emulate(s.socket, name)
		}
		if h.Proofs != nil {
			s.socket.proofs.Store(&h.Proofs)
		}
		if h.Secret != nil && !o.offered(s.conn, h.Secret) || !o.onHeartbeat(s, &h) {
			return
		}
	}
}

func (s *session) write(w io.Writer, meter *meter) {
	defer s.socket.Close()
	for {
		select {
		case <-s.wake:
		case <-s.socket.closed:
			return
		}
		message, err := link.AppendMessage(nil, s.overlay.compose(s))
		if err != nil {
			s.overlay.cfg.Log.Error("cannot send a heartbeat", "error", err)
			return
		}
		meter.sent.Add(int64(len(message)))
		if _, err := w.Write(message); err != nil {
			return
		}
	}
}

// The methods below need the overlay's lock, except detach.

// beat sends a heartbeat soon.
func (s *session) beat() { signal(s.wake) }

// ping sends a heartbeat that the peer answers at once.
func (s *session) ping() {
	s.wantAnswer = true
	s.beat()
}

// doubt pings the peer, and ends the session if it stays silent.
func (s *session) doubt() {
	s.ping()
	s.suspected.Store(true)
	signal(s.overlay.alert)
}

// attach makes a session its peer's, on the first heartbeat.
func (o *Overlay) attach(s *session, h *hello) {
	m := o.member(s.conn.RemotePeer())
	s.member, s.boot, s.began = m, h.Boot, o.now()
	m.Name, m.Zone, m.addresses = h.Name, h.Zone, peeraddr.Merge(s.seenAt(h), h.Addresses)
	if m.Zone != o.self.Zone {
		counts, _ := o.zones.LoadOrStore(m.Zone, new(meter))
		s.socket.zone.Store(counts.(*meter))
	}
	m.attempts, m.failure = 0, ""
	o.unsaved = true
	if !m.connected() {
		o.arrivals++
		m.arrival = o.arrivals
		o.cfg.Log.Info("peer connected", "peer", m.Name)
	}
	// An older session may be what is left of a run that lost power.
	for _, old := range m.sessions {
		old.doubt()
	}
	// Of two crossed dials, both sides prefer the one from the lower ID.
	if m.connected() && m.sessions[0].boot == s.boot && m.sessions[0].dialled != s.dialled && s.dialled != (o.id < m.id) {
		m.sessions = append(m.sessions, s)
	} else {
		m.sessions = slices.Insert(m.sessions, 0, s)
	}
	o.addToTable(m)
}

// seenAt returns the address that this connection shows the peer to have. It is
// right where the peer's own list may not be: in a container, or on DHCP.
func (s *session) seenAt(h *hello) []string {
	address := s.socket.RemoteAddr().(*net.TCPAddr)
	if !s.dialled {
		if h.Port == 0 {
			return nil
		}
		address = &net.TCPAddr{IP: address.IP, Port: h.Port}
	}
	if address.IP.IsLoopback() {
		return nil // It would mean nothing to the peers that we pass it on to.
	}
	return []string{address.String()}
}

func (o *Overlay) detach(s *session) {
	o.mu.Lock()
	defer o.mu.Unlock()
	m := s.member
	if m == nil {
		if m = o.members[s.conn.RemotePeer()]; m != nil && !m.connected() {
			m.failure = problem(errRefused)
		}
		return
	}
	m.sessions = slices.DeleteFunc(m.sessions, func(other *session) bool { return other == s })
	if !m.connected() && o.ctx.Err() == nil && o.members[m.id] == m {
		o.dht.RoutingTable().RemovePeer(m.id)
		switch {
		case s.spare && !m.away:
			o.forget(m)
		case m.away:
			o.cfg.Log.Info("peer left", "peer", m.Name)
		default:
			o.cfg.Log.Warn("peer lost", "peer", m.Name, "silent", s.declaredDead)
		}
		o.thinned = o.thinned || !s.spare
		o.dialKnown()
	}
	o.refreshView()
}
