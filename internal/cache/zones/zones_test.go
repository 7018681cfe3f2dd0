package zones

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const ms = time.Millisecond

// alone is the policy of a zone in which every node is the home.
type alone struct{ lookup.Placement }

func (alone) Route(string, ring.Point, bool) []ring.Hop { return nil }
func (alone) Observe(lookup.Arrival)                    {}

// routers makes a node in each of the zones, which the others see at a round trip.
func routers(t *testing.T, fetch string, rtt map[string]time.Duration, zones ...string) (all []*Router) {
	for i, n := range linktest.New(t, len(zones)).Nodes {
		n.Edit(func(m *ring.Member) { m.Zone, m.RTT = zones[i], rtt[zones[i]] })
		n.Publish(ring.CapacityTopic, ring.CapacityCard(1<<30))
		all = append(all, New(Config{Placement: alone{}, Fetch: fetch, View: n.View, Publish: n.Publish, Now: func() time.Duration { return 0 }}))
	}
	return all
}

// keyRanked finds a key whose ranking begins with the given zones.
func keyRanked(r *Router, zones ...string) string {
	for i := 0; ; i++ {
		key := fmt.Sprint("http://example.org/", i)
		p := ring.PointOf(key)
		if slices.EqualFunc(r.cfg.View().HomeZones(p, p)[:len(zones)], zones, func(z *ring.Zone, name string) bool { return z.Name == name }) {
			return key
		}
	}
}

// way spells a route by its zones, with a question mark on those asked only for a copy.
func way(r *Router, key string) string {
	var hops []string
	for _, hop := range r.Route(key, ring.PointOf(key), false) {
		hops = append(hops, hop.Zone+map[bool]string{true: "?"}[hop.StoredOnly])
	}
	return strings.Join(hops, " ")
}

func TestRoutes(t *testing.T) {
	rtt := map[string]time.Duration{"near": 10 * ms, "far": 100 * ms, "also-far": 90 * ms}
	for _, c := range []struct{ fetch, ranking, want string }{
		{Peers, "far", "near? far"},
		{Peers, "near", "near"},
		{Peers, "here far", "far?"},
		{Origin, "far", ""},
		{Origin, "here", ""},
	} {
		r := routers(t, c.fetch, rtt, "here", "near", "far", "also-far")[0]
		if got := way(r, keyRanked(r, strings.Fields(c.ranking)...)); got != c.want {
			t.Errorf("under %s, for an object of %s: got %q, want %q", c.fetch, c.ranking, got, c.want)
		}
	}
}

func TestAHomeAsksTheNextZoneOnlyWhileThatPays(t *testing.T) {
	r := routers(t, Peers, nil, "here", "there")[0]
	key := keyRanked(r, "here")
	asked := func() (n int) {
		for i := range 2000 {
			n += strings.Count(way(r, fmt.Sprint("http://example.org/", i)), "?")
		}
		return n
	}
	always := asked()
	for range findCredit {
		r.Observe(lookup.Arrival{Key: key, Point: ring.PointOf(key)})
	}
	if n := asked(); n == 0 || n > always/10 {
		t.Errorf("after a run of misses it asks for %d of %d", n, always)
	}
	r.Observe(lookup.Arrival{Key: key, Point: ring.PointOf(key), Peer: "n1"})
	if n := asked(); n != always {
		t.Errorf("after a find it asks for %d of %d", n, always)
	}
}

func TestAutoTakesTheQuickerWay(t *testing.T) {
	const size = 1 << 20
	for _, c := range []struct {
		name                                  string
		rtt, linkBody, originWait, originBody time.Duration
		bypassed                              bool
	}{
		{"a link about as long", 60 * ms, 0, 50 * ms, 0, false},
		{"both near", 4 * ms, 0, ms / 10, 0, false},
		{"a long link", 150 * ms, 0, 20 * ms, 0, true},
		{"a narrow link", 5 * ms, 800 * ms, 40 * ms, 20 * ms, true},
		{"a long link and a narrow uplink", 150 * ms, 20 * ms, 20 * ms, 800 * ms, false},
	} {
		all := routers(t, Auto, map[string]time.Duration{"there": c.rtt}, "here", "here", "there")
		measuring, idle := all[0], all[1]
		for range minFetches {
			measuring.Observe(lookup.Arrival{Size: size, Wait: c.originWait, Elapsed: c.originWait + c.originBody})
			measuring.Observe(lookup.Arrival{Size: size, Peer: "n2", Wait: c.rtt, Elapsed: c.rtt + c.linkBody})
		}
		tick := func(n int) {
			for range n {
				measuring.Tick()
				idle.Tick()
			}
		}
		if tick(steadyTicks - 1); measuring.Bypasses("there") {
			t.Errorf("%s: it changed its mind at once", c.name)
		}
		if tick(2); measuring.Bypasses("there") != c.bypassed || idle.Bypasses("there") != c.bypassed {
			t.Errorf("%s: the zone's nodes say %t and %t", c.name, measuring.Bypasses("there"), idle.Bypasses("there"))
		}
		// A rate may have changed unseen, and a round trip is always timed.
		if tick(staleTicks + steadyTicks); idle.Bypasses("there") != (c.bypassed && c.linkBody == 0) {
			t.Errorf("%s: much later it is %t", c.name, idle.Bypasses("there"))
		}
	}
}
