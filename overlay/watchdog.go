package overlay

import "time"

// A killed peer closes its connections, and is missed at once. The watchdog is
// for the peer that goes silent. It cuts PeerTimeout into ticks: after a few of
// silence it sends a probe, and at the end it closes the connection, which fails
// every stream on it. Any byte from the peer starts the count again.
const (
	ticksPerTimeout  = 14
	ticksToProbe     = 2
	ticksToAlarm     = 2  // after the probe
	ticksToDead      = 11 // after the probe
	ticksToKeepAlive = 4
	// Once every exchange with a peer is older than PeerTimeout, probes and keep-alives wait this
	// much longer. Nodes that read ahead of a slow origin would else send more of those than of the file.
	ticksOfPatience = 4
	// A peer that falls silent twice within flapWindow is behind a bad link. It is
	// kept out of the view for dampTime, so that each return doesn't cost a timeout.
	flapWindow = 15 * time.Second
	dampTime   = 5 * time.Second
	// maxLag bounds how far our own slowness stretches a peer's time.
	maxLag = 250 * time.Millisecond
)

// suspicion is the watchdog's state for one session.
type suspicion struct {
	probing      bool
	probedAt     time.Duration // when the probe was sent
	waited       time.Duration // since then, less the time that this node stood still
	reported     bool          // it is suspected, and not just probed along with the rest
	alarmed      bool
	declaredDead bool
}

// watch runs only while someone waits on a peer or a probe is out.
func (o *Overlay) watch() {
	tick := o.cfg.PeerTimeout / ticksPerTimeout
	var lag, lastAlarm time.Duration
	for {
		// A node that wakes late is short of CPU, or was paused. What it hasn't
		// heard then says little about its peers, so they get more time.
		before := o.now()
		busy := o.inspect(tick, 6*lag, &lastAlarm)
		if !sleep(o.ctx, tick, nil) {
			return
		}
		lag = max(lag*7/8, min(o.now()-before-tick, maxLag))
		if !busy {
			before = o.now()
			select {
			case <-o.alert:
			case <-o.ctx.Done():
				return
			}
			lag >>= (o.now() - before) / (5 * tick)
		}
	}
}

// inspect advances every session by a tick, and reports whether any needs another.
func (o *Overlay) inspect(tick, slack time.Duration, lastAlarm *time.Duration) (busy bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	now, idleLimit := o.now(), 2*o.heartbeatInterval()+tick
	var alarm bool
	var overdue [][]byte
	o.eachSession(func(s *session) {
		heard := time.Duration(s.socket.heard.Load())
		awaited := s.socket.busy.Load() > 0
		suspected := s.suspected.Swap(false)
		if s.probing && heard > s.probedAt {
			s.probing = false
		}
		allowance := slack + 3*s.rtt()
		if s.rtt() == 0 {
			allowance += connectTimeout
		}
		var patience time.Duration
		if now-time.Duration(s.socket.opened.Load()) > o.cfg.PeerTimeout {
			patience = ticksOfPatience * tick
		}
		switch quiet := now - max(heard, time.Duration(s.socket.busySince.Load())); {
		case s.probing:
			s.waited += tick
			if s.waited >= ticksToDead*tick+allowance {
				s.declareDead()
			} else if (awaited || s.reported) && !s.alarmed && s.waited >= ticksToAlarm*tick+allowance && now-*lastAlarm > ticksToKeepAlive*tick {
				// Only a node that waits tells others, or one alarm would echo round the ring.
				if alarm, s.alarmed = true, true; awaited {
					overdue = append(overdue, []byte(s.member.id))
				}
			}
		case suspected, awaited && quiet >= ticksToProbe*tick+patience, now-heard > idleLimit:
			s.probe(now)
		case awaited && now-time.Duration(s.socket.wrote.Load()) > ticksToKeepAlive*tick+patience:
			// On a slow link, the peer's probe is queued behind what it is sending us.
			s.beat()
		}
		s.reported = s.reported || suspected
		busy = busy || awaited || s.probing
	})
	if alarm {
		// The request will go to another peer next. That one should not turn out to be silent
		// itself, nor start its own wait on the same silent node or on one that failed with it.
		*lastAlarm = now
		o.eachSession(func(s *session) {
			if !s.probing {
				s.probe(now)
			}
			if overdue != nil {
				s.suspects = overdue
				s.beat()
			}
		})
	}
	return busy
}

func (s *session) probe(now time.Duration) {
	s.suspicion = suspicion{probing: true, probedAt: now}
	s.ping()
}

func (s *session) declareDead() {
	if m, now := s.member, time.Now(); !s.declaredDead && m.sessions[0] == s {
		if now.Sub(m.silentAt) < flapWindow {
			m.dampedUntil = now.Add(dampTime)
		}
		m.silentAt = now
	}
	s.declaredDead = true
	s.socket.Close()
}
