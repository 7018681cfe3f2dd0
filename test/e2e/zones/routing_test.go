package zones_test

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func TestEachByteEntersEachZoneOnce(t *testing.T) {
	for _, zones := range []string{"aaabbb", "aaabbbccc"} {
		t.Run(zones, func(t *testing.T) {
			t.Parallel()
			w := startWAN(t, zones, nil)
			for kind, f := range map[string]*files{"small": newFiles(t, 60, 64<<10), "sliced": newFiles(t, 6, 12*cluster.SliceSize)} {
				// What a zone fetches from the origin enters it too.
				fetched, entered := map[byte]int64{}, w.meter()
				count := func(sign int64) {
					for i, n := range w.Nodes {
						fetched[zones[i]] += sign * n.Parts.Engine.Stats().OriginBytes
					}
				}
				count(-1)
				f.read(w.Nodes...)
				f.read(w.Nodes...)
				count(1)
				f.wantSent(1)
				for zone := range fetched {
					times := float64(entered(zone)+fetched[zone]) / float64(f.size())
					if t.Logf("each byte of the %s files entered zone %c %.3f times", kind, zone, times); times < 1 || times > 1.1 {
						t.Fail()
					}
				}
			}
		})
	}
}

func TestAZoneCanBeToldToGoToTheOrigin(t *testing.T) {
	t.Parallel()
	w := startWAN(t, "aabb", func(cfg *node.Config) { cfg.ZoneFetch = "origin" })
	for _, f := range []*files{newFiles(t, 20, 64<<10), newFiles(t, 3, 12*cluster.SliceSize)} {
		entered := w.meter()
		f.read(w.Nodes...)
		if f.wantSent(2); entered('a')+entered('b') > f.size()/10 {
			t.Errorf("%d bytes crossed", entered('a')+entered('b'))
		}
	}
}

func TestAZoneWithoutDisksUsesTheOthers(t *testing.T) {
	t.Parallel()
	w := startWAN(t, "abb", func(cfg *node.Config) {
		if cfg.Zone == "b" {
			cfg.Disk = 0
		}
	})
	for _, f := range []*files{newFiles(t, 10, 1000), newFiles(t, 2, 8*cluster.SliceSize)} {
		for _, n := range slices.Concat(w.in('b'), w.Nodes) {
			f.read(n)
		}
		f.wantSent(1)
	}
}

func TestAMissGoesToANearerZoneThatHasIt(t *testing.T) {
	t.Parallel()
	w := newWAN(t, "abc", nil)
	w.delay = func(from, to byte) time.Duration {
		if from == 'c' || to == 'c' {
			return 100 * time.Millisecond
		}
		return 0
	}
	w.grow(3)
	testkit.Eventually(t, "the round trips are known", func() bool {
		zones := w.Nodes[0].Parts.Network.View().Zones()[1:]
		return min(zones[0].RTT, zones[1].RTT) > 0 && max(zones[0].RTT, zones[1].RTT) > 4*min(zones[0].RTT, zones[1].RTT)
	})
	f := newFiles(t, 1, 256<<10)
	f.urls[0] = w.homedIn('c', f.urls[0])
	f.read(w.Nodes[1])
	f.read(w.Nodes[0])
	if f.wantSent(1); w.Nodes[1].Parts.Engine.Stats().PeerRequests != 1 || w.Nodes[2].Parts.Engine.Stats().PeerRequests != 1 {
		t.Error("the second reader went to the distant home")
	}
}

// Each node misses some peers, and has its own idea of the others' disks. A circle of
// waits would last for the peer timeout, and count as a peer's failure.
func TestViewsThatDisagreeMakeNoCircle(t *testing.T) {
	t.Parallel()
	w := startWAN(t, "aaabbbcc", nil)
	for seed := range uint64(6) {
		w.views.Store(new(func(node int, v *ring.View) *ring.View {
			random, own := rand.New(rand.NewPCG(seed, uint64(node))), &ring.View{Self: v.Self}
			for _, m := range v.Peers {
				m.Cards = map[string][]byte{ring.CapacityTopic: ring.CapacityCard(1 << (27 + random.IntN(6)))}
				if random.IntN(4) > 0 {
					own.Peers = append(own.Peers, m)
				}
			}
			return own
		}))
		newFiles(t, 15, 1000).read(w.Nodes...)
		newFiles(t, 1, 6*cluster.SliceSize).read(w.Nodes...)
	}
	for _, n := range w.Nodes {
		if failures := n.Parts.Engine.Stats().PeerFailures; failures > 0 {
			t.Errorf("%s gave up on a peer %d times", n.Name, failures)
		}
	}
}

func TestANamedObjectEntersEachZoneOnce(t *testing.T) {
	t.Parallel()
	w := startWAN(t, "aabbcc", nil)
	content, u := testkit.Bytes(1, 16*cluster.SliceSize), object.Named(&url.URL{Scheme: "https", Host: "example.org", Path: "/a"}, "blob")
	var opened atomic.Int64
	source := func(_ context.Context, h http.Header) (*http.Response, error) {
		opened.Add(1)
		r := httptest.NewRecorder()
		testkit.Cacheable(content, time.Hour).ServeHTTP(r, &http.Request{Method: http.MethodGet, Header: h})
		return r.Result(), nil
	}
	entered := w.meter()
	var readers sync.WaitGroup
	for _, n := range w.Nodes {
		readers.Go(func() {
			resp, err := n.Parts.Engine.DoNamed(t.Context(), u, nil, source)
			if err != nil {
				t.Error(err)
				return
			}
			defer resp.Body.Close()
			if got, err := io.ReadAll(resp.Body); err != nil || !bytes.Equal(got, content) {
				t.Errorf("%s read %d bytes: %v", n.Name, len(got), err)
			}
		})
	}
	readers.Wait()
	if most := max(entered('a'), entered('b'), entered('c')); opened.Load() != 1 || most > int64(len(content))*11/10 {
		t.Errorf("the source was opened %d times, and %d bytes entered one zone for %d", opened.Load(), most, len(content))
	}
}

func TestZonesShareARenewal(t *testing.T) {
	t.Parallel()
	w := startWAN(t, "abc", nil)
	var version atomic.Uint64
	o := testkit.NewOriginFunc(t, func(rw http.ResponseWriter, r *http.Request) {
		testkit.Cacheable(testkit.Bytes(version.Load(), 1000), time.Hour).ServeHTTP(rw, r)
	})
	page := w.homedIn('a', o.URL+"/page")
	for _, n := range w.Nodes {
		n.Get(page)
	}
	// A renewal takes a copy of half its own age, so they must follow each other quickly.
	for version.Store(1); w.Nodes[1].Parts.Engine.Describe(page)[0].Age < 3*time.Second; {
		time.Sleep(100 * time.Millisecond)
	}
	for _, n := range w.Nodes[1:] {
		if err := n.Parts.Engine.Renew(t.Context(), page); err != nil {
			t.Fatal(err)
		}
	}
	for _, n := range w.Nodes {
		testkit.WantReply(t, n.Get(page), http.StatusOK, string(testkit.Bytes(1, 1000)))
	}
	testkit.WantRequests(t, o, 2)
}

func TestExplainFollowsTheRouteAcrossZones(t *testing.T) {
	t.Parallel()
	w := startWAN(t, "aabb", nil)
	page := w.homedIn('b', newFiles(t, 0, 10).URL+"/page")
	asker := w.Nodes[slices.IndexFunc(w.Nodes, func(n *cluster.Node) bool { return !n.Parts.Network.View().Local().IsHome(ring.PointOf(page)) })]
	e := asker.Explain(page)
	var zones []string
	for _, m := range e.Route {
		zones = append(zones, m.Zone)
	}
	if got := strings.Join(zones, ""); got != "aab" || e.Home != e.Route[2] {
		t.Errorf("the route is %v, and the home %v", e.Route, e.Home)
	}
}
