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

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/replica"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// rogueFixture is one forgery by one dishonest member, aimed at one honest one.
type rogueFixture struct {
	*certifiedCluster
	t             *testing.T
	rogue, victim int
	role          string
	forged        atomic.Int32
}

// route returns a URL for which the victim asks the rogue, in the rogue's role.
func (s *rogueFixture) route(prefix string) string {
	rogue, victim := s.self(s.rogue).Position, s.self(s.victim).Position
	url := s.url(prefix, func(home int, p ring.Point) bool {
		return (home == s.rogue) == (s.role == "home") && p.Distance(rogue) < p.Distance(victim)
	})
	if s.role == "replica" {
		if _, err := s.Nodes[s.rogue].Parts.Engine.Place(s.t.Context(), url, object.Placed, replica.NoLimit); err != nil {
			s.t.Fatal(err)
		}
	}
	return url
}

func (s *rogueFixture) forge(f func(*wireObject) bool) {
	var mu sync.Mutex
	counted := func(o *wireObject) {
		mu.Lock()
		defer mu.Unlock()
		if f(o) {
			s.forged.Add(1)
		}
	}
	s.networks[s.rogue].forge.Store(&counted)
}

// record returns what the rogue honestly sends for a URL.
func (s *rogueFixture) record(url string) wireObject {
	recorded := make(chan wireObject, 8)
	s.forge(func(o *wireObject) bool { recorded <- *o; return false })
	s.Nodes[s.victim].Get(url)
	if len(recorded) == 0 {
		s.t.Fatal("the request didn't pass the rogue")
	}
	return <-recorded
}

// expect checks that a forgery was tried, and that the client was none the worse.
func (s *rogueFixture) expect(url, body string, blamed bool) {
	s.t.Helper()
	victim := s.Nodes[s.victim]
	r := victim.Get(url)
	if testkit.WantReply(s.t, r, 200, body); r.Header.Get("X-Forged") != "" || s.forged.Load() == 0 {
		s.t.Errorf("%d forgeries were sent, and the client got %v", s.forged.Load(), r.Header)
	}
	if avoided := certificationOf(s.t, &victim.Member).Avoided; blamed && (len(avoided) != 1 || avoided[0].ID != s.self(s.rogue).ID) {
		s.t.Errorf("the victim avoids %v", avoided)
	}
}

func TestRogueMember(t *testing.T) {
	c := startCertified(t, 4, 2, 2)
	// Nodes at opposite ends of the ring each lie on many of the other's routes.
	// The victim isn't node 0, whose view the test kit finds homes with.
	rogue, victim := 0, 1
	for i := range c.Nodes {
		if c.self(i).Position.Shared(c.self(rogue).Position) < c.self(victim).Position.Shared(c.self(rogue).Position) {
			victim = i
		}
	}
	var version atomic.Int32
	large := testkit.Bytes(9, 30*cluster.SliceSize)
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/large") {
			testkit.Cacheable(large, time.Hour).ServeHTTP(w, r)
			return
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		if strings.HasPrefix(r.URL.Path, "/expired") && version.Load() == 0 {
			w.Header().Set("Age", "7200")
		}
		_, _ = fmt.Fprint(w, r.URL.Path, version.Load())
	})
	genuine := func(url string) string { return fmt.Sprint(strings.TrimPrefix(url, o.URL), version.Load()) }
	attacks := map[string]func(*rogueFixture){
		"alters a body": func(s *rogueFixture) {
			url := s.route(o.URL + "/body/" + s.role)
			s.forge(func(o *wireObject) bool { o.body[0]++; return true })
			s.expect(url, genuine(url), true)
		},
		"alters a header": func(s *rogueFixture) {
			url := s.route(o.URL + "/header/" + s.role)
			s.forge(func(o *wireObject) bool { o.meta.Header.Set("X-Forged", "1"); return true })
			s.expect(url, genuine(url), true)
		},
		"swaps in another URL's object": func(s *rogueFixture) {
			url, other := s.route(o.URL+"/swap/"+s.role), s.record(s.route(o.URL+"/else/"+s.role))
			s.forge(func(o *wireObject) bool { *o = other; return true })
			s.expect(url, genuine(url), true)
		},
		"replays an expired certificate": func(s *rogueFixture) {
			url := s.route(o.URL + "/expired/" + s.role)
			old := s.record(url)
			old.meta.Born, old.meta.Asked = 0, 0
			old.reply[fieldValidated], _ = link.Marshal(true)
			version.Add(1)
			s.forge(func(o *wireObject) bool { *o = old; return true })
			s.expect(url, genuine(url), false)
		},
		"reorders slices": func(s *rogueFixture) {
			url := s.route(o.URL + "/large/" + s.role)
			var first *wireObject
			s.forge(func(o *wireObject) bool {
				if o.meta.Key == url {
					return false
				}
				if first == nil {
					first = new(*o)
					return false
				}
				key := o.meta.Key
				*o = *first
				o.meta.Key = key
				return true
			})
			s.expect(url, string(large), true)
		},
		"pushes an altered copy": func(s *rogueFixture) {
			url := s.route(o.URL + "/push/" + s.role)
			if _, err := s.Nodes[s.rogue].Parts.Engine.Place(s.t.Context(), url, object.Placed, replica.NoLimit); err != nil {
				s.t.Fatal(err)
			}
			s.forge(func(o *wireObject) bool { o.body[0]++; return true })
			if _, err := s.Nodes[s.victim].Parts.Engine.Pull(s.t.Context(), url, s.self(s.rogue).ID, object.Placed, replica.NoLimit); err == nil {
				s.t.Error("the copy was taken")
			}
			s.expect(url, genuine(url), true)
		},
	}
	for _, role := range []string{"home", "relay", "replica"} {
		for name, attack := range attacks {
			t.Run("as "+role+" it "+name, func(t *testing.T) {
				version.Store(0)
				c.networks[rogue].forge.Store(nil)
				c.networks[victim].hidden.Store(nil)
				c.Restart(victim) // It forgets the last forgery.
				var others []string
				for i, n := range c.Nodes {
					if i != rogue {
						others = append(others, n.Name)
					}
				}
				defer c.networks[victim].hidden.Store(nil)
				c.networks[victim].hidden.Store(&others)
				attack(&rogueFixture{certifiedCluster: c, t: t, rogue: rogue, victim: victim, role: role})
			})
		}
	}
	metrics := testkit.Get(t, testkit.Client(t, ""), c.Nodes[victim].Admin.URL()+"/metrics")
	if !strings.Contains(string(metrics.Body), "cobweb_peers_avoided") {
		t.Error("the metrics don't show avoided peers")
	}
}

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
		if testkit.WantReply(t, r, 200, "genuine"); lookup.ParseOutcome(r.Header).Source != lookup.Cluster {
			t.Errorf("it wasn't shared: %v", r.Header)
		}
	}

	t.Run("two collude with the home among them", func(t *testing.T) {
		o, liar := page("genuine"), page("forged!")
		for _, i := range []int{0, 1} {
			c.lies.Store(i, liar.Listener.Addr().String())
			defer c.lies.Delete(i)
		}
		url := c.homedAt(o.URL, 0)
		for _, n := range c.Nodes[2:] {
			testkit.WantReply(t, n.Get(url), 200, "genuine")
		}
		if liar.Total() < 2 {
			t.Error("the colluders never saw the forgery")
		}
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
		if r := c.Nodes[2].Get(url); lookup.ParseOutcome(r.Header).Source != lookup.Local || certificationOf(t, &c.Nodes[2].Member).Verified != checks {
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
