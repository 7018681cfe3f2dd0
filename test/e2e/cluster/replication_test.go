package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// holdersOf returns the nodes that have a URL in their store in a class or above.
func holdersOf(c *cluster.Cluster, url string, class object.Class) (holders []int) {
	for i, n := range c.Nodes {
		if s, ok := n.Parts.Store.Stat(ring.PointOf(url)); ok && s.Class >= class {
			holders = append(holders, i)
		}
	}
	return holders
}

func TestReplicationPushesWhatIsHot(t *testing.T) {
	t.Parallel()
	site := testkit.NewOrigin(t, testkit.Cacheable(testkit.Bytes(1, 50_000), time.Hour))
	c := cluster.Start(t, 4, cluster.Options{})
	hot, once := site.URL+"/hot", site.URL+"/once"
	requester := (c.Home(hot) + 1) % 4
	everywhere := func() bool {
		c.Nodes[requester].Get(hot)
		return len(holdersOf(c, hot, object.Placed)) == len(c.Nodes)
	}
	c.Nodes[requester].Get(once)
	testkit.Eventually(t, "the hot URL is on every node", everywhere)
	for _, n := range c.Nodes {
		if outcome := cachestatus.Parse(n.Get(hot).Header); outcome.Source != cachestatus.Local {
			t.Errorf("%s: %+v", n.Name, outcome)
		}
	}
	for _, i := range holdersOf(c, once, object.Passive) {
		if i != requester && i != c.Home(once) {
			t.Errorf("a URL that was asked for once was pushed to node %d", i)
		}
	}
	if e := c.Nodes[requester].Explain(hot); e.Level == nil || *e.Level != 0 || e.Rate <= 0 {
		t.Errorf("explain says %+v", e)
	}
	c.Add()
	testkit.Eventually(t, "a new node has it too", everywhere)
	if site.Requests("/hot") != 1 {
		t.Errorf("the origin was asked %d times", site.Requests("/hot"))
	}
}

func TestReplicationPassesChangesOn(t *testing.T) {
	t.Parallel()
	var version atomic.Int32
	var sent [2]atomic.Int32
	site := testkit.NewOrigin(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		v := version.Load()
		w.Header().Set("Cache-Control", "max-age=4")
		w.Header().Set("ETag", fmt.Sprintf(`"%d"`, v))
		if r.Header.Get("If-None-Match") == w.Header().Get("ETag") {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		sent[v].Add(1)
		fmt.Fprint(w, "version ", v)
	}))
	c := cluster.Start(t, 4, cluster.Options{})
	url := site.URL + "/news"
	requester := c.Nodes[(c.Home(url)+1)%4]
	for v, body := range []string{"version 0", "version 1"} {
		version.Store(int32(v))
		testkit.Eventually(t, "every node holds "+body, func() bool {
			requester.Get(url)
			return !slices.ContainsFunc(c.Nodes, func(n *cluster.Node) bool {
				items := n.Parts.Store.Get(url)
				return len(items) == 0 || items[0].Meta.Header.Get("ETag") != fmt.Sprintf(`"%d"`, v)
			})
		})
	}
	for _, n := range c.Nodes {
		if body := string(n.Get(url).Body); body != "version 1" {
			t.Errorf("%s serves %q", n.Name, body)
		}
	}
	if sent[0].Load() != 1 || sent[1].Load() != 1 {
		t.Errorf("the origin sent the versions %d and %d times", sent[0].Load(), sent[1].Load())
	}
}

func TestReplicationBaselines(t *testing.T) {
	t.Parallel()
	site := testkit.NewOrigin(t, testkit.Cacheable([]byte("body"), time.Hour))
	for policy, want := range map[string][2]bool{"home": {true, false}, "passive": {true, true}, "alone": {false, true}} {
		c := cluster.Start(t, 2, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Policy = policy }})
		url := site.URL + "/" + policy
		home := c.Home(url)
		c.Nodes[1-home].Get(url)
		holders := holdersOf(c, url, object.Spare)
		if got := [2]bool{slices.Contains(holders, home), slices.Contains(holders, 1-home)}; got != want {
			t.Errorf("%s: the home and the requester hold %v, want %v", policy, got, want)
		}
	}
}

// A minute at 64 KiB/s has room for one piece of 2 MiB, at each end.
func TestReplicationBudgetBindsBothEnds(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.MaxBandwidth = 64 * units.KiB }})
	transfer := func(to, from int, size int64, wait time.Duration) error {
		ctx, cancel := context.WithTimeout(t.Context(), wait)
		defer cancel()
		peer := c.Nodes[from].Parts.Network.View().Self.ID
		return c.Nodes[to].Parts.Replication.Copy(ctx, peer, size, true, func(int64) (int64, error) { return size, nil })
	}
	const piece, short = 2 * units.MiB, 300 * time.Millisecond
	if err := transfer(0, 1, piece, testkit.Patience); err != nil {
		t.Fatal(err)
	}
	if transfer(0, 2, piece, short) == nil || transfer(2, 1, piece, short) == nil {
		t.Error("a second piece passed the budget of its receiver or its sender")
	}
	if err := transfer(1, 0, piece, testkit.Patience); err != nil {
		t.Errorf("the other direction: %v", err)
	}
	if err := transfer(2, 0, 2*piece, testkit.Patience); !errors.Is(err, budget.ErrTooLarge) {
		t.Errorf("a piece larger than a minute's budget: %v", err)
	}
}
