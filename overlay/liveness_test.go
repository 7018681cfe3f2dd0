package overlay

import (
	"context"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/overlay/internal/peeraddr"
)

func TestHeartbeatsCarryNameLoadAndCards(t *testing.T) {
	t.Parallel()
	nodes := startRing(t, 2, Config{Load: func() float64 { return 7 }})
	for _, card := range []string{"first", "second"} {
		nodes[1].Publish("topic", []byte(card))
		testkit.Eventually(t, "the card and load arrive", func() bool {
			m := nodes[0].View().Peers[0]
			return m.Name == "n1" && m.Load == 7 && string(m.Cards["topic"]) == card
		})
	}
}

func TestStandbyAndLeavingNodesAreReachableButOutOfView(t *testing.T) {
	a := start(t, Config{})
	b := start(t, Config{Join: inviteOf(t, a), Standby: true})
	testkit.Eventually(t, "the newcomer sees its host", func() bool { return sees(b, a) })
	if sees(a, b) {
		t.Error("a node on standby is in the view")
	}
	if b.Enter(t.Context()); !sees(a, b) {
		t.Error("Enter returned before the peer knew")
	}
	if b.Leave(t.Context()); sees(a, b) {
		t.Error("Leave returned before the peer knew")
	}
	if err := echo(t.Context(), a, b, []byte("still there")); err != nil {
		t.Error(err)
	}
}

func TestClosedPeerIsMissedWithoutATimeout(t *testing.T) {
	nodes := startRing(t, 2, Config{PeerTimeout: time.Hour})
	nodes[1].Close()
	awaitMesh(t, nodes[0])
	if echo(t.Context(), nodes[0], nodes[1], nil) == nil {
		t.Error("a closed node answered")
	}
	if known := nodes[0].Known(); len(known) != 1 || known[0].Live || known[0].Name != "n1" {
		t.Errorf("the dead peer is listed as %+v", known)
	}
}

func TestSilentPeerFailsItsStreamsAndComesBack(t *testing.T) {
	t.Parallel()
	near, far, cable := cabledPair(t, Config{PeerTimeout: 200 * time.Millisecond})
	cable.stalled.Store(true)
	ctx, cancel := context.WithTimeout(t.Context(), patient)
	defer cancel()
	if err := echo(ctx, near, far, make([]byte, 1<<20)); err == nil || ctx.Err() != nil {
		t.Fatalf("an exchange with a silent peer returned %v", err)
	}
	awaitMesh(t, near)
	awaitMesh(t, far) // Nobody waited there, but heartbeats were missed.
	cable.stalled.Store(false)
	awaitMesh(t, near, far)
}

// The watchdog is driven by hand here, a tick at a time, so that no verdict
// depends on how fast the machine is.
func TestWatchdogTellsSlowFromSilent(t *testing.T) {
	near, far, cable := cabledPair(t, Config{PeerTimeout: time.Hour})
	s := near.route(far.View().Self.ID)
	testkit.Eventually(t, "the round trip is timed", func() bool { return near.View().Peers[0].RTT > 0 })
	var lastAlarm time.Duration
	tick := func(slack time.Duration) {
		s.suspected.Store(true)
		near.inspect(time.Minute, slack, &lastAlarm)
	}

	// The answers to the probes are stuck behind a long message.
	cable.pace.Store(int64(5 * time.Millisecond))
	link.Serve(far, "long", func(context.Context, string, int) ([]byte, error) { return make([]byte, 1<<20), nil })
	ctx, cancel := context.WithCancel(t.Context())
	go link.Call[[]byte](ctx, near, far.View().Self.ID, "long", 0) //nolint:errcheck // Only its bytes matter.
	for range 3 * ticksPerTimeout {
		heard := s.socket.heard.Load()
		testkit.Eventually(t, "more bytes arrive", func() bool { return s.socket.heard.Load() > heard })
		tick(0)
	}
	cancel()
	cable.stalled.Store(true)
	for range 3 * ticksPerTimeout {
		tick(24 * time.Hour)
	}
	if s.socket.isClosed() {
		t.Fatal("a slow peer, or the peer of a starved node, was declaredDead")
	}
	testkit.Eventually(t, "the silent peer is declaredDead", func() bool {
		tick(0)
		return s.socket.isClosed()
	})
}

// The next hop of a request is told of a silent peer, and has yet to wait on it itself.
func TestConfirmedSuspicionRaisesTheAlarm(t *testing.T) {
	near, far, cable := cabledPair(t, Config{PeerTimeout: time.Hour})
	testkit.Eventually(t, "the round trip is timed", func() bool { return near.View().Peers[0].RTT > 0 })
	cable.stalled.Store(true)
	lastAlarm, s := -time.Hour, near.route(far.View().Self.ID)
	testkit.Eventually(t, "the alarm is raised", func() bool {
		s.suspected.Store(true)
		near.inspect(time.Minute, 0, &lastAlarm)
		return lastAlarm > 0
	})
}

func TestHeartbeatsHeldUpTogetherDontStretchTheRoundTrip(t *testing.T) {
	var s heartbeatState
	s.timeTrip(time.Millisecond, time.Second)
	for i := range 20 {
		s.timeTrip(4*time.Second, 5*time.Second+time.Duration(i))
	}
	if s.rtt() != time.Millisecond {
		t.Errorf("after one stall, the round trip is %v", s.rtt())
	}
	for i := range tripPeriods {
		s.timeTrip(80*time.Millisecond, time.Duration(6+i)*time.Second)
	}
	if s.rtt() != 80*time.Millisecond {
		t.Errorf("after the path has changed, the round trip is %v", s.rtt())
	}
}

func TestCrossedDialsEndInOneSession(t *testing.T) {
	nodes := startRing(t, 4, Config{})
	for _, o := range nodes {
		for _, c := range o.host.Network().Conns() {
			socketOf(c).Close()
		}
	}
	testkit.Eventually(t, "each pair has one connection", func() bool {
		for _, o := range nodes {
			if len(o.host.Network().Conns()) != 3 || len(o.View().Peers) != 3 {
				return false
			}
		}
		return true
	})
}

func TestFlappingPeerIsKeptOutOfViewForAWhile(t *testing.T) {
	nodes := startRing(t, 2, Config{})
	a, id := nodes[0], nodes[1].View().Self.ID
	for strike := 1; strike <= 2; strike++ {
		var old *session
		testkit.Eventually(t, "there is one session to condemn", func() bool {
			a.mu.Lock()
			defer a.mu.Unlock()
			if old = a.route(id); old == nil || len(old.member.sessions) > 1 {
				return false
			}
			if old.declareDead(); old.member.dampedUntil.IsZero() != (strike == 1) {
				t.Errorf("after %d strikes, the peer is benched until %v", strike, old.member.dampedUntil)
			}
			old.member.silentAt = time.Now().Add(time.Hour) // however slow the machine is
			if strike == 2 {
				old.member.dampedUntil = old.member.silentAt
			}
			return true
		})
		testkit.Eventually(t, "the peer reconnects", func() bool {
			a.mu.Lock()
			defer a.mu.Unlock()
			s := a.route(id)
			return s != old && s != nil && sees(a, nodes[1]) == (strike == 1)
		})
	}
}

func TestRedialIgnoresBackoff(t *testing.T) {
	nodes := startRing(t, 2, Config{})
	a, b := nodes[0], nodes[1]
	old := a.route(b.id.String())
	for range 30 { // Each one lengthens the backoff, up to five minutes.
		a.swarm.Backoff().AddBackoff(b.id, peeraddr.Multiaddr(b.addresses[0]))
		b.swarm.Backoff().AddBackoff(a.id, peeraddr.Multiaddr(a.addresses[0]))
	}
	old.socket.Close()
	testkit.Eventually(t, "there is a new session", func() bool {
		s := a.route(b.id.String())
		return s != nil && s != old
	})
}
