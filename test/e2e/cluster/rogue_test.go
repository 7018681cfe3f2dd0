package cluster_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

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
