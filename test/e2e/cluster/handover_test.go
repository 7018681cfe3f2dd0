package cluster_test

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// workingSet is a set of URLs that are only ever asked for at their homes. So
// no passive copy elsewhere can make up for a handover that didn't happen.
type workingSet struct {
	*testkit.Origin
	t    *testing.T
	c    *cluster.Cluster
	body []byte
	urls []string
}

func newWorkingSet(t *testing.T, c *cluster.Cluster, lifetime time.Duration) *workingSet {
	s := &workingSet{t: t, c: c, body: testkit.Bytes(1, 8<<10)}
	s.Origin = testkit.NewOrigin(t, testkit.Cacheable(s.body, lifetime))
	return s
}

func (s *workingSet) add(n int) {
	for range n {
		s.urls = append(s.urls, fmt.Sprintf("%s/%d", s.URL, len(s.urls)))
	}
	s.getAll()
}

func (s *workingSet) getAll() {
	s.t.Helper()
	for _, url := range s.urls {
		if reply := s.c.Nodes[s.c.Home(url)].Get(url); reply.Status != http.StatusOK || !bytes.Equal(reply.Body, s.body) {
			s.t.Fatalf("%s: status %d with %d bytes", url, reply.Status, len(reply.Body))
		}
	}
}

// resent is the share of the stored bytes that the origin has sent again.
func (s *workingSet) resent() float64 {
	return float64(s.Sent())/float64(len(s.urls)*len(s.body)) - 1
}

func (s *workingSet) awaitHomes() {
	s.t.Helper()
	testkit.Eventually(s.t, "every object is at its home", func() bool {
		for _, url := range s.urls {
			if len(s.c.Nodes[s.c.Home(url)].Parts.Store.Get(url)) == 0 {
				return false
			}
		}
		return true
	})
}

func TestHandoverGrowingAndRestartingSparesTheOrigin(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 8, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" }})
	site := newWorkingSet(t, c, time.Hour)
	site.add(100)
	c.Add()
	site.getAll()
	for i := range c.Nodes {
		c.Shutdown(i)
		site.add(4) // for the node to miss
		c.Restart(i)
	}
	site.getAll()
	t.Logf("the origin sent %.2f%% of the stored bytes again", 100*site.resent())
	if site.resent() >= 0.01 {
		t.Error("that is 1% or more")
	}
}

func TestHandoverCopiesWhatNobodyAsksFor(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 1, cluster.Options{})
	site := newWorkingSet(t, c, time.Hour)
	site.add(40)
	c.Add()
	c.Add()
	site.awaitHomes()
	c.Shutdown(0)
	site.awaitHomes()
	if site.getAll(); site.resent() != 0 {
		t.Errorf("the origin sent %.0f%% again", 100*site.resent())
	}
}

func TestHandoverRevalidatesAStaleCopy(t *testing.T) {
	t.Parallel()
	// With no bandwidth to speak of, only a miss can move an object.
	c := cluster.Start(t, 1, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.MaxBandwidth = 100 }})
	site := newWorkingSet(t, c, 0)
	site.add(40)
	newcomer := c.Add()
	testkit.Eventually(t, "the newcomer has the list", func() bool {
		var status struct{ Handover struct{ Outstanding int } }
		return newcomer.Admin.Get(t.Context(), "status", &status) == nil && status.Handover.Outstanding > 0
	})
	if site.getAll(); site.resent() != 0 {
		t.Errorf("the origin sent %.0f%% again", 100*site.resent())
	}
}

// The node that took over from another may be the next to stop, before the first
// has copied what it missed.
func TestHandoverPassesOnWhatWasFetchedForAnother(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" }})
	site := newWorkingSet(t, c, time.Hour)
	for i := range c.Nodes {
		c.Shutdown(i)
		site.add(30)
		c.Restart(i)
	}
	if site.getAll(); site.resent() != 0 {
		t.Errorf("the origin sent %.0f%% again", 100*site.resent())
	}
}

func TestHandoverGoesOnPastWhatTheBudgetHasNoRoomFor(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 2, cluster.Options{Configure: func(_ int, cfg *node.Config) {
		// A minute has room for two large objects, and then for all the small ones.
		cfg.Policy, cfg.MaxBandwidth, cfg.Drain = "home", 4<<10, 24*time.Second
	}})
	fill := func(count, size int, class object.Class) (urls []string) {
		origin := testkit.NewOrigin(t, testkit.Cacheable(testkit.Bytes(1, size), time.Hour))
		for n := 0; len(urls) < count; n++ {
			if url := fmt.Sprint(origin.URL, "/", n); c.Home(url) == 0 {
				c.Nodes[0].Get(url)
				c.Nodes[0].Parts.Store.SetClass(ring.PointOf(url), class)
				urls = append(urls, url)
			}
		}
		return urls
	}
	large, small := fill(8, 100<<10, object.Placed), fill(5, 1<<10, object.Passive)
	c.Shutdown(0)
	missing := func(urls []string) int {
		return len(slices.DeleteFunc(urls, func(url string) bool { return len(c.Nodes[1].Parts.Store.Get(url)) > 0 }))
	}
	if large, small := missing(large), missing(small); large != 6 || small != 0 {
		t.Errorf("%d large and %d small objects were left behind, want 6 and 0", large, small)
	}
}
