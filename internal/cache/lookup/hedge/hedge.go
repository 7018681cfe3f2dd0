// Package hedge keeps the waits on a route's hops from adding up.
//
// Hops are asked one at a time, so that the preferred copy wins and only one body
// moves. But a home may ask several peers for what they have stored, and over a link
// that loses packets each can take a whole timeout to say no. So when one is late, the
// rest are probed at once. Each still has its full time, and only those that have a copy
// are then asked. Hops that may fetch are left alone, since they are often rightly slow.
package hedge

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Walk is one request's way along a route. It is for one goroutine.
type Walk struct {
	Route []ring.Hop
	// PeerTimeout is how long a peer may take. One is late after an eighth of that.
	PeerTimeout time.Duration
	// Probe returns nil if a hop has a copy, and otherwise the error that asking it would.
	// It runs on a goroutine of its own, and may outlast the walk.
	Probe func(ring.Hop) error

	probes map[int]<-chan error // by place in the route
}

// Ask calls ask for the i'th hop, unless its probe has failed. i must rise from call to call.
func (w *Walk) Ask(i int, ask func() error) error {
	if probe, sent := w.probes[i]; sent {
		if err := <-probe; err != nil {
			return err
		}
	} else if w.storedOnly(i) && w.storedOnly(i+1) {
		route, probe, probes := w.Route, w.Probe, make(chan map[int]<-chan error, 1)
		late := time.AfterFunc(w.PeerTimeout/8+2*route[i].RTT, func() { probes <- probeFrom(route, i+1, probe) })
		defer func() {
			if !late.Stop() {
				w.probes = <-probes
			}
		}()
	}
	return ask()
}

func (w *Walk) storedOnly(i int) bool { return i < len(w.Route) && w.Route[i].StoredOnly }

// probeFrom probes the hops from first up to the next that may fetch.
func probeFrom(route []ring.Hop, first int, probe func(ring.Hop) error) map[int]<-chan error {
	probes := map[int]<-chan error{}
	for i := first; i < len(route) && route[i].StoredOnly; i++ {
		result := make(chan error, 1)
		probes[i] = result
		go func() { result <- probe(route[i]) }()
	}
	return probes
}
