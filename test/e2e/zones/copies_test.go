package zones_test

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/site/sites"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func holders(url string, nodes []*cluster.Node) (n int) {
	for _, node := range nodes {
		if _, ok := node.Parts.Store.Stat(ring.PointOf(url)); ok {
			n++
		}
	}
	return n
}

func TestWhatIsPopularInOneZoneIsReplicatedOnlyThere(t *testing.T) {
	t.Parallel()
	w := startWAN(t, "aaabc", nil)
	f := newFiles(t, 1, 256<<10)
	f.urls[0] = w.homedIn('b', f.urls[0])
	entered := w.meter()
	testkit.Eventually(t, "every node of the zone has a replica", func() bool {
		for range 20 {
			f.read(w.Nodes[0])
		}
		return !slices.ContainsFunc(w.in('a'), func(n *cluster.Node) bool { return !n.Placed(f.urls[0]) })
	})
	if f.wantSent(1); holders(f.urls[0], w.in('c')) > 0 || entered('a') > f.size()*3/2 {
		t.Errorf("%d bytes entered the zone that reads it, and %d another", entered('a'), entered('c'))
	}
}

func TestACutOffZoneCarriesOnAndCatchesUpOnPurges(t *testing.T) {
	t.Parallel()
	w := startWAN(t, "aabb", nil)
	var text atomic.Value
	text.Store("old")
	o := testkit.NewOriginFunc(t, func(rw http.ResponseWriter, r *http.Request) {
		testkit.Cacheable([]byte(text.Load().(string)), time.Hour).ServeHTTP(rw, r)
	})
	before, during := newFiles(t, 20, 1000), newFiles(t, 20, 1000)
	before.read(w.Nodes...)
	for _, n := range w.Nodes {
		n.Get(o.URL + "/page")
	}

	w.cut()
	before.read(w.in('b')...)
	during.read(w.in('b')...)
	text.Store("new")
	var report purge.Report
	if err := w.Nodes[0].Admin.Post(t.Context(), "purge", purge.Request{URL: o.URL + "/page"}, &report); err != nil || len(report.Unreached) != 2 {
		t.Fatalf("the purge missed %v: %v", report.Unreached, err)
	}
	testkit.WantReply(t, w.Nodes[3].Get(o.URL+"/page"), http.StatusOK, "old")

	w.heal()
	testkit.Eventually(t, "the zone has dropped the page", func() bool { return holders(o.URL+"/page", w.Nodes) == 0 })
	for _, n := range w.Nodes {
		testkit.WantReply(t, n.Get(o.URL+"/page"), http.StatusOK, "new")
	}
	during.read(w.in('a')...)
	before.wantSent(1)
	during.wantSent(1)
}

func TestACutFailsNoRequestForAnObjectThatChanges(t *testing.T) {
	t.Parallel()
	w := startWAN(t, "ab", nil)
	var requests atomic.Uint64
	const size = 1 << 20
	o := testkit.NewOriginFunc(t, func(rw http.ResponseWriter, r *http.Request) {
		version := requests.Add(1)
		if version > 1 {
			testkit.Cacheable(testkit.Bytes(version, size), 5*time.Second).ServeHTTP(rw, r)
			return
		}
		rw.Header().Set("Cache-Control", "max-age=5")
		rw.Header().Set("Content-Length", strconv.Itoa(size))
		_, _ = rw.Write(make([]byte, size/2))
		<-r.Context().Done()
	})
	page, entered, done := w.homedIn('b', o.URL+"/page"), w.meter(), make(chan error, 1)
	var reply testkit.Reply
	go func() {
		var err error
		reply, err = testkit.Fetch(w.Nodes[0].Client, http.MethodGet, page)
		done <- err
	}()
	testkit.Eventually(t, "a part has crossed", func() bool { return entered('a') > size/4 })
	w.cut()
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	testkit.WantReply(t, reply, http.StatusOK, string(testkit.Bytes(2, size)))
}

func TestNewNodesAndZonesCostTheOriginNothing(t *testing.T) {
	t.Parallel()
	w := newWAN(t, "aabbb", nil).grow(2)
	small, sliced := newFiles(t, 40, 32<<10), newFiles(t, 3, 8*cluster.SliceSize)
	read := func(n *cluster.Node) { small.read(n); sliced.read(n) }
	read(w.Nodes[0])
	read(w.grow(4).Nodes[2])

	// Within the zone, objects follow their homes without the other's help.
	entered := w.meter()
	w.grow(5).Shutdown(2)
	read(w.Nodes[4])
	small.wantSent(1)
	if sliced.wantSent(1); entered('b') > (small.size()+sliced.size())/10 {
		t.Errorf("%d bytes entered the zone again", entered('b'))
	}
}

func TestTheLastNodeOfAZoneRetiresToAnother(t *testing.T) {
	t.Parallel()
	w := startWAN(t, "abc", nil)
	f := newFiles(t, 30, 1000)
	f.read(w.Nodes[0])
	if err := w.Nodes[0].Admin.Post(t.Context(), "retire", struct{}{}, new(any)); err != nil {
		t.Fatal(err)
	}
	w.Shutdown(0)
	f.read(w.Nodes[1])
	f.wantSent(1)
}

func TestSecondCopiesCrossOnlyWithinTheirBudget(t *testing.T) {
	const count, size = 12, 20_000
	for budget, crossing := range map[node.Rate]int{0: 0, 1300: 3, units.MiB: count} {
		t.Run(budget.String(), func(t *testing.T) {
			t.Parallel()
			w := startWAN(t, "aab", func(cfg *node.Config) { cfg.ZoneBandwidth = budget })
			f := newFiles(t, count, size)
			for i, url := range f.urls {
				f.urls[i] = w.homedIn('a', url)
			}
			f.read(w.Nodes[0])
			far := 0
			testkit.Eventually(t, "each object has a second copy", func() bool {
				far = 0
				for _, url := range f.urls {
					far += holders(url, w.in('b'))
				}
				return far >= crossing && !slices.ContainsFunc(f.urls, func(url string) bool { return holders(url, w.Nodes) < 2 })
			})
			if far != crossing {
				t.Errorf("%d copies are in the other zone, want %d", far, crossing)
			}
		})
	}
}

func TestASecondCopyWaitsForTheMissThatBringsIt(t *testing.T) {
	t.Parallel()
	w := newWAN(t, "ab", func(cfg *node.Config) { cfg.ZoneBandwidth = units.MiB })
	f := newFiles(t, 1, 256<<10)
	w.perByte = 3 * time.Second / time.Duration(f.size())
	f.urls[0] = w.grow(2).homedIn('a', f.urls[0])
	entered := w.meter()
	if f.read(w.Nodes[1]); entered('b') > f.size()*3/2 {
		t.Errorf("%d bytes crossed, for a file of %d", entered('b'), f.size())
	}
}

func TestSecondCopiesFollowTheMembersOfOtherZones(t *testing.T) {
	t.Parallel()
	w := newWAN(t, "ab", func(cfg *node.Config) { cfg.ZoneBandwidth = units.MiB }).grow(1)
	f := newFiles(t, 30, 1000)
	f.read(w.Nodes[0])
	time.Sleep(7 * time.Second) // Until then a node has yet to offer the store that it started with.
	w.grow(2)
	testkit.Eventually(t, "the new zone has the second copies", func() bool {
		return !slices.ContainsFunc(f.urls, func(url string) bool { return w.Home(url) == 0 && holders(url, w.Nodes) < 2 })
	})
}

func TestAPinIsKeptInTwoZonesAndServesAThird(t *testing.T) {
	t.Parallel()
	w := startWAN(t, "aabbc", func(cfg *node.Config) { cfg.ZoneFetch = "origin" })
	f := newFiles(t, 6, 6*cluster.SliceSize)
	for _, url := range f.urls {
		if err := w.Nodes[0].Admin.Post(t.Context(), "pin", warm.Request{URL: url}, new(any)); err != nil {
			t.Fatal(err)
		}
	}
	testkit.Eventually(t, "two zones keep each file", func() bool {
		return !slices.ContainsFunc(f.urls, func(url string) bool {
			return min(holders(url, w.in('a')), 1)+min(holders(url, w.in('b')), 1)+holders(url, w.in('c')) < 2
		})
	})
	f.Close()
	f.read(w.Nodes...)
	f.wantSent(1)
}

func TestASitePlanEntersEachZoneOnce(t *testing.T) {
	t.Parallel()
	w := startWAN(t, "aaabbb", nil)
	f := newFiles(t, 20, 100<<10)
	var graph strings.Builder
	site := &workload.Workload{}
	for _, url := range f.urls {
		site.Objects = append(site.Objects, workload.Object{URL: url, Size: int64(len(f.body))})
	}
	if err := site.Graph().WriteSiteMap(&graph); err != nil {
		t.Fatal(err)
	}
	entered := w.meter()
	request := sites.Request{Spec: sites.Spec{URL: f.urls[0], Room: 100 * units.MiB}, Graph: graph.String()}
	request.Policy.Select, request.Policy.Place, request.Policy.Split = "all", "everywhere", "1"
	if err := sites.Add(t.Context(), w.Nodes[0].Admin, request); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "every node has the site", func() bool {
		return !slices.ContainsFunc(f.urls, func(url string) bool { return holders(url, w.Nodes) < len(w.Nodes) })
	})
	if f.wantSent(1); entered('a')+entered('b') > f.size()*12/10 {
		t.Errorf("%d bytes crossed, for a site of %d", entered('a')+entered('b'), f.size())
	}
}
