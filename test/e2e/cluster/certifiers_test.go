package cluster_test

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/replica"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestRogueCertifiersShortOfTheThreshold(t *testing.T) {
	c := startCertified(t, 5, 5, 3)
	page := func(text string) *testkit.Origin {
		var serial atomic.Int32
		return testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "max-age=3600")
			w.Header().Set("Etag", `"1"`)
			w.Header().Set("X-Request-Id", fmt.Sprint(serial.Add(1)))
			switch {
			case r.Header.Get("If-None-Match") != "":
				w.WriteHeader(http.StatusNotModified)
			case strings.HasPrefix(r.URL.Path, "/varying"):
				_, _ = fmt.Fprint(w, serial.Load())
			default:
				_, _ = io.WriteString(w, text+r.Header.Get("X-Steer"))
			}
		})
	}
	// shared checks that a second node gets a URL from the first one's fetch.
	shared := func(t *testing.T, home, first, second int) {
		t.Helper()
		o := page("genuine")
		url := c.homedAt(o.URL, home)
		testkit.WantReply(t, c.Nodes[first].Get(url), 200, "genuine")
		r := c.Nodes[second].Get(url)
		if testkit.WantReply(t, r, 200, "genuine"); cachestatus.Parse(r.Header).Source != cachestatus.Cluster {
			t.Errorf("it wasn't shared: %v", r.Header)
		}
	}

	t.Run("two collude with the home among them", func(t *testing.T) {
		defer c.forgedOrigins.Clear()
		// The home asks certifiers in random order, and three may refuse before its ally has fetched.
		testkit.Eventually(t, "both colluders have seen one forgery", func() bool {
			o, forged := page("genuine"), page("forged!")
			for _, i := range []int{0, 1} {
				c.forgedOrigins.Store(i, forged.Listener.Addr().String())
			}
			url := c.homedAt(o.URL, 0)
			for _, n := range c.Nodes[2:] {
				testkit.WantReply(t, n.Get(url), 200, "genuine")
			}
			return forged.Total() >= 2
		})
		shared(t, 2, 3, 4) // Nor can they stop the others.
	})
	t.Run("one steers the origin through an honest home", func(t *testing.T) {
		url := c.homedAt(page("genuine").URL, 2)
		c.Nodes[0].Get(url, "X-Steer", "forged!")
		for _, n := range c.Nodes[2:] {
			testkit.WantReply(t, n.Get(url), 200, "genuine")
		}
	})
	t.Run("content that differs per fetch is not shared", func(t *testing.T) {
		url := c.homedAt(page("").URL+"/varying", 0)
		if a, b := c.Nodes[1].Get(url), c.Nodes[2].Get(url); a.Status != 200 || b.Status != 200 || string(a.Body) == string(b.Body) {
			t.Errorf("got %d %q and %d %q", a.Status, a.Body, b.Status, b.Body)
		}
	})
	t.Run("a renewal downloads nothing, and a hit checks nothing", func(t *testing.T) {
		o := page("genuine")
		url := c.homedAt(o.URL, 0)
		c.Nodes[1].Get(url)
		sent, old := o.Sent(), c.Nodes[0].Parts.Store.Get(url)[0].Meta.Certificate
		if err := c.Nodes[0].Parts.Engine.Renew(t.Context(), url); err != nil {
			t.Fatal(err)
		}
		if renewed := c.Nodes[0].Parts.Store.Get(url)[0].Meta.Certificate; o.Sent() != sent || renewed == nil || slices.Equal(renewed, old) {
			t.Errorf("the origin sent %d more bytes, for a certificate of %d", o.Sent()-sent, len(renewed))
		}
		if _, err := c.Nodes[2].Parts.Engine.Place(t.Context(), url, object.Placed, replica.NoLimit); err != nil {
			t.Fatal(err)
		}
		checks := certificationOf(t, &c.Nodes[2].Member).Verified
		if r := c.Nodes[2].Get(url); cachestatus.Parse(r.Header).Source != cachestatus.Local || certificationOf(t, &c.Nodes[2].Member).Verified != checks {
			t.Errorf("a hit was checked again: %v", r.Header)
		}
	})
	t.Run("two are down", func(t *testing.T) {
		c.Stop(3)
		c.Stop(4)
		shared(t, 0, 1, 2)
	})
	t.Run("two are replaced under the same key", func(t *testing.T) {
		c.Add()
		c.Add()
		if key := c.ceremony([]int{0, 1, 2, 5, 6}, 3, true); key != c.Nodes[0].Config.CertifyKey {
			t.Fatalf("the key became %s", key)
		}
		c.Stop(0)
		c.Stop(1)
		shared(t, 5, 2, 6)
	})
	t.Run("three are down", func(t *testing.T) {
		c.Stop(2)
		o := page("genuine")
		url := c.homedAt(o.URL, 5)
		for _, i := range []int{6, 5} {
			testkit.WantReply(t, c.Nodes[i].Get(url), 200, "genuine")
		}
		if o.Total() < 2 {
			t.Error("it was shared without a certificate")
		}
	})
}

// TestCertifiedSetup follows docs/certification.md with real processes.
func TestCertifiedSetup(t *testing.T) {
	c := cluster.StartProcesses(t, 3)
	if r := cluster.Command(t, "certify", "setup", "--data-dir", c.Nodes[0].Dir, "n0", "nobody"); r.Code != 1 || !strings.Contains(r.Err, `"nobody"`) {
		t.Errorf("a wrong name gave %+v", r)
	}
	keys := make([]string, len(c.Nodes))
	var wg sync.WaitGroup
	for i, p := range c.Nodes {
		wg.Go(func() { keys[i] = strings.TrimSpace(p.Run("certify", "setup", "--threshold", "2", "n0", "n1", "n2")) })
	}
	wg.Wait()
	if len(slices.Compact(slices.Clone(keys))) != 1 {
		t.Fatalf("the operators got %q", keys)
	}
	for _, p := range c.Nodes {
		p.Flags = append(slices.Clip(p.Flags), "--certify-key", keys[0])
	}
	for round := range 2 {
		for _, p := range c.Nodes {
			p.Restart()
		}
		c.Settle()
		o := testkit.NewOrigin(t, testkit.Cacheable([]byte("page"), time.Hour))
		var verified int64
		for _, p := range c.Nodes {
			testkit.WantReply(t, p.Get(fmt.Sprint(o.URL, "/", round)), 200, "page")
			verified += certificationOf(t, &p.Member).Verified
		}
		if verified < 2 || o.Total() > 3 {
			t.Errorf("%d copies were verified, for %d origin requests", verified, o.Total())
		}
	}
}

func TestCertifiedOwnersShareNoCA(t *testing.T) {
	c := startCertified(t, 3, 3, 2)
	if a, b := c.Nodes[0].CA(), c.Nodes[1].CA(); a.Shared || b.Shared || a.PEM == b.PEM {
		t.Errorf("two owners have the CAs %+v and %+v", a, b)
	}
}
