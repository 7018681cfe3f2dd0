package hedge

import (
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	timeout = 800 * time.Millisecond
	late    = timeout / 8
)

// peer answers after a delay. One that is silent fails after the timeout.
type peer struct {
	delay        time.Duration
	has, fetches bool
}

func (p peer) answer() error {
	if time.Sleep(p.delay); !p.has {
		return errors.New("no copy")
	}
	return nil
}

func TestWaitsOverlap(t *testing.T) {
	silent, lacks, has := peer{delay: timeout}, peer{}, peer{has: true}
	slow, busy := peer{delay: timeout / 2}, peer{delay: timeout - 1, has: true}
	for name, c := range map[string]struct {
		peers  []peer
		took   time.Duration
		asked  []int
		probes int32
	}{
		"prompt peers aren't probed":    {[]peer{lacks, lacks, has, has}, 0, []int{0, 1, 2}, 0},
		"one is silent":                 {[]peer{silent, lacks, lacks, lacks}, timeout, []int{0}, 3},
		"all are silent":                {[]peer{silent, silent, silent, silent}, late + timeout, []int{0}, 3},
		"all are slow to say no":        {[]peer{lacks, slow, slow, slow}, late + slow.delay, []int{0, 1}, 2},
		"a copy behind silent peers":    {[]peer{silent, silent, silent, has}, late + timeout, []int{0, 3}, 3},
		"a busy peer keeps its turn":    {[]peer{busy, has}, busy.delay, []int{0}, 1},
		"and so does one that's probed": {[]peer{silent, busy, has}, late + 2*busy.delay, []int{0, 1}, 2},
		"a hop that fetches is asked":   {[]peer{silent, lacks, {fetches: true, has: true}, has}, timeout, []int{0, 2}, 1},
		"and may be slow":               {[]peer{{delay: time.Minute, fetches: true, has: true}, has, has}, time.Minute, []int{0}, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			var probes atomic.Int32
			w := Walk{PeerTimeout: timeout, Probe: func(hop ring.Hop) error {
				probes.Add(1)
				return c.peers[hop.Position].answer()
			}}
			for i, p := range c.peers {
				w.Route = append(w.Route, ring.Hop{Member: ring.Member{Position: ring.Point(i)}, StoredOnly: !p.fetches})
			}
			var asked []int
			began := time.Now()
			for i, p := range c.peers {
				if w.Ask(i, func() error { asked = append(asked, i); return p.answer() }) == nil {
					break
				}
			}
			took := time.Since(began)
			if time.Sleep(time.Hour); took != c.took || !slices.Equal(asked, c.asked) || probes.Load() != c.probes {
				t.Errorf("%s: asked %v and probed %d in %v, want %v and %d in %v", name, asked, probes.Load(), took, c.asked, c.probes, c.took)
			}
		})
	}
}
