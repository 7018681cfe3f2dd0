package overlay

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cobweb-proxy/cobweb/overlay/internal/keyring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/state"
)

const (
	// spareAfter is how long a connection that the routing table doesn't want must
	// lie unused before it is closed.
	spareAfter = 30 * time.Second
	// Round trips are remembered for tripPeriods, each a little shorter than the time between heartbeats.
	tripPeriod  = 900 * time.Millisecond
	tripPeriods = 5
	// A new session times firstTrips in a row. Timeouts rest on them, and one alone may have been held up.
	firstTrips = 3
)

// heartbeat is what the two ends of a session send each other: every second or
// so, and at once when there is news. Most fields are present only when new.
type heartbeat struct {
	Hello *hello `cbor:"1,keyasint,omitempty"`
	// Sent is the sender's uptime. Echo is the Sent of the last heartbeat that it
	// read, Held ago. So round trips are timed with no extra message.
	Sent time.Duration `cbor:"2,keyasint"`
	Echo time.Duration `cbor:"3,keyasint,omitempty"`
	Held time.Duration `cbor:"4,keyasint,omitempty"`
	// Ping asks for a heartbeat in return.
	Ping  bool               `cbor:"5,keyasint,omitempty"`
	Clock int64              `cbor:"6,keyasint"` // Unix nanoseconds
	Load  float64            `cbor:"7,keyasint,omitempty"`
	Cards *map[string][]byte `cbor:"8,keyasint,omitempty"`
	Away  bool               `cbor:"9,keyasint,omitempty"`
	// Spare says that the sender has no use for the connection.
	Spare bool `cbor:"10,keyasint,omitempty"`
	// Arrivals are the peers that the sender has connected to.
	Arrivals []contact `cbor:"11,keyasint,omitempty"`
	// Suspects are peers that keep the sender waiting. The receiver tries them too.
	Suspects      [][]byte        `cbor:"12,keyasint,omitempty"`
	SecretVersion keyring.Version `cbor:"13,keyasint"`
	// Secret goes only to a grantee whose own version is older.
	Secret *keyring.Secret `cbor:"14,keyasint,omitempty"`
	// Proofs come from a node with a secret file, whenever its keys change.
	Proofs [][]byte `cbor:"20,keyasint,omitempty"`
}

// hello is in the first heartbeat of a session.
type hello struct {
	Name      string   `cbor:"1,keyasint"`
	Boot      uint64   `cbor:"2,keyasint"`
	Addresses []string `cbor:"3,keyasint"`
	Port      int      `cbor:"4,keyasint,omitempty"` // zero when the addresses were given by hand
	Zone      string   `cbor:"5,keyasint,omitempty"`
}

// heartbeatState is what a session remembers of its heartbeats.
type heartbeatState struct {
	boot          uint64
	began         time.Duration
	secretVersion keyring.Version
	cards         map[string][]byte

	greeted      bool
	wantAnswer   bool
	toldCards    uint64
	toldArrivals uint64
	toldSecret   *keyring.Secret
	toldProofs   *keyring.Secret
	suspects     [][]byte
	spare        bool // as last told to the peer
	twinReported bool

	echo, echoAt time.Duration   // the peer's last Sent, and when we read it
	confirmed    time.Duration   // our last Sent that the peer has read
	trips        []time.Duration // the least in each of the last few periods
	periodBegan  time.Duration
	timed        int // round trips in all
}

// timeTrip takes in a round trip. Those of one period count once: the heartbeats that
// were held up together, by a lost packet or a pause, would else be all that is remembered.
func (p *heartbeatState) timeTrip(trip, now time.Duration) {
	p.timed++
	if last := len(p.trips) - 1; last >= 0 && now-p.periodBegan < tripPeriod {
		p.trips[last] = min(p.trips[last], trip)
		return
	}
	p.trips, p.periodBegan = append(p.trips[max(len(p.trips)+1-tripPeriods, 0):], trip), now
}

// rtt is the least of the recent round trips, which leaves out queues and
// pauses. It is zero until one has been timed.
func (p *heartbeatState) rtt() time.Duration {
	if len(p.trips) == 0 {
		return 0
	}
	return slices.Min(p.trips)
}

func (o *Overlay) compose(s *session) *heartbeat {
	sec := o.secret.Load()
	o.mu.Lock()
	defer o.mu.Unlock()
	h := &heartbeat{Sent: o.now(), Clock: time.Now().UnixNano(), Load: o.self.Load, Away: o.away,
		Ping: s.wantAnswer || s.rtt() == 0, Suspects: s.suspects, SecretVersion: sec.Version()}
	s.wantAnswer, s.suspects = false, nil
	if s.echo != 0 {
		h.Echo, h.Held = s.echo, h.Sent-s.echoAt
	}
	if !s.greeted {
		h.Hello = &hello{Name: o.self.Name, Zone: o.self.Zone, Boot: o.boot, Addresses: o.addresses}
		if o.cfg.Advertise == "" {
			h.Hello.Port = o.port
		}
		s.greeted = true
	}
	if s.toldCards != o.cardsSeq {
		h.Cards, s.toldCards = new(o.self.Cards), o.cardsSeq
	}
	if sec.FromFile && s.toldProofs != sec {
		h.Proofs, s.toldProofs = sec.Proofs(o.id), sec
	}
	if s.member == nil {
		return h
	}
	if s.toldArrivals != o.arrivals {
		for _, m := range o.members {
			if m.connected() && m.arrival > s.toldArrivals && m != s.member {
				h.Arrivals = append(h.Arrivals, contact{ID: []byte(m.id), Addresses: m.addresses, Zone: m.Zone})
			}
		}
		s.toldArrivals = o.arrivals
	}
	if s.needsSecret(sec) {
		h.Secret, s.toldSecret = sec, sec
	}
	s.spare = o.isSpare(s)
	h.Spare = s.spare
	return h
}

// needsSecret reports whether the peer should be sent this secret.
func (s *session) needsSecret(sec *keyring.Secret) bool {
	return !sec.FromFile && s.toldSecret != sec && sec.Version().After(s.secretVersion) && sec.IsGrantee(s.member.id)
}

func (o *Overlay) isSpare(s *session) bool {
	if s.socket.busy.Load() > 0 || !s.member.connected() {
		return false
	}
	if s.member.sessions[0] != s {
		return true
	}
	unused := o.now() - max(s.began, time.Duration(s.socket.busySince.Load()))
	return unused > spareAfter && !o.inZone(s.member.Zone) && o.dht.RoutingTable().Find(s.member.id) == ""
}

// onHeartbeat takes in a heartbeat, and reports whether the session should go on.
func (o *Overlay) onHeartbeat(s *session, h *heartbeat) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.admits(s.conn) || s.socket.isClosed() {
		return false
	}
	now, fresh := o.now(), s.member == nil
	if fresh {
		o.attach(s, h.Hello)
	}
	m := s.member
	s.secretVersion = h.SecretVersion
	// The dialler's greeting isn't timed: it left before any emulated delay was known.
	if !fresh || s.dialled {
		s.echo, s.echoAt = h.Sent, now
	}
	m.lastSeen = time.Now()
	dampedUntil := m.lastSeen.Before(m.dampedUntil)
	changed := fresh || m.suspect != dampedUntil
	m.suspect = dampedUntil
	if h.Cards != nil {
		s.cards = *h.Cards
	}
	if h.Echo != 0 {
		s.confirmed = h.Echo
		changed = changed || s.rtt() == 0
		trip := max(now-h.Echo-h.Held, time.Microsecond)
		if s.timeTrip(trip, now); s.timed < firstTrips {
			s.ping()
		}
		s.socket.trip.Add(trip, m.lastSeen)
		if trip <= 2*s.rtt() {
			m.offset = time.Unix(0, h.Clock).Sub(m.lastSeen) + trip/2
		}
	}
	if first := m.sessions[0]; first == s {
		changed = changed || h.Cards != nil || m.away != h.Away || m.Load != h.Load
		m.Cards, m.away, m.Load, m.RTT = s.cards, h.Away, h.Load, s.rtt()
	} else if first.boot != s.boot && now-first.began > time.Second && !s.twinReported {
		s.twinReported = true
		o.cfg.Log.Warn("two running nodes have one identity; delete "+state.SecretFile+" from the copied data folder and join that node again", "peer", m.Name)
	}
	if changed {
		o.refreshView()
	}
	for _, id := range h.Suspects {
		if suspected := o.members[peer.ID(id)]; suspected != nil && suspected.connected() {
			suspected.sessions[0].doubt()
		}
	}
	if len(h.Arrivals) > 0 {
		o.learn(h.Arrivals)
	}
	if fresh || h.Ping || h.Secret != nil || s.needsSecret(o.secret.Load()) {
		s.beat()
	}
	return !h.Spare || !s.spare || !o.isSpare(s)
}
