package cluster_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"math"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/replica"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/trust"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// answer makes a member reply to every request of a service with one message,
// given as its numbered fields. It returns what undoes that.
func (n *rogueNetwork) answer(service string, message map[int]any) (undo func()) {
	n.stubs.Store(service, link.Handler(func(_ context.Context, _ string, s link.Stream) error {
		if err := link.Receive(s, new(any)); err != nil {
			return err
		}
		return link.Send(s, message)
	}))
	return func() { n.stubs.Delete(service) }
}

func TestRogueLimits(t *testing.T) {
	c := startCertified(t, 3, 3, 2)
	var version atomic.Int32
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Vary", "Accept-Language")
		if strings.HasPrefix(r.URL.Path, "/stale") {
			w.Header().Set("Age", "7200")
		}
		w.Header().Set("Etag", fmt.Sprintf(`"%d"`, version.Load()))
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(fmt.Sprint(version.Load())))
	})
	current := func() string { return fmt.Sprint(version.Load()) }
	victim := c.Nodes[1]

	t.Run("no certifier signs a response time that makes the age overflow", func(t *testing.T) {
		url := c.homedAt(o.URL+"/eternal", 0)
		c.Nodes[0].Get(url)
		digest := sha256.Sum256([]byte(current()))
		propose := func(m object.Meta) (map[int]any, error) {
			return link.Call[map[int]any](t.Context(), c.networks[0], c.self(1).ID, "certify-sign/1", map[int]any{
				1: 1, 2: trust.Fetch{URL: url}, 3: map[int]any{1: m, 2: digest[:]}, 5: 1,
			})
		}
		m := *c.Nodes[0].Parts.Store.Get(url)[0].Meta
		if verdict, err := propose(m); err != nil || verdict[1] == nil {
			t.Fatalf("an honest proposal got %v, %v", verdict, err)
		}
		m.Born = math.MinInt64
		if verdict, _ := propose(m); verdict[1] != nil {
			t.Error("it was signed")
		}
	})
	t.Run("a peer's claim that the origin is down brings back no stale copy", func(t *testing.T) {
		url := c.homedAt(o.URL+"/stale/down", 0)
		if _, err := victim.Parts.Engine.Place(t.Context(), url, object.Placed, replica.NoLimit); err != nil {
			t.Fatal(err)
		}
		version.Add(1)
		defer c.networks[0].answer(wire.Lookup, map[int]any{1: 2, 11: "status", 12: 503})()
		testkit.WantReply(t, victim.Get(url), 200, current())
	})
	t.Run("a certifier that always objects is skipped", func(t *testing.T) {
		defer c.networks[2].answer("certify-sign/1", map[int]any{1: map[int]any{2: map[int]any{1: []string{"X-Nothing"}}}})()
		for i := range 8 { // Certifiers are asked in random order.
			url := c.homedAt(fmt.Sprint(o.URL, "/objected/", i), 0)
			if c.Nodes[0].Get(url); c.Nodes[0].Parts.Store.Get(url)[0].Meta.Certificate == nil {
				t.Fatal("two honest certifiers of three made no certificate")
			}
		}
	})
	t.Run("variants with one body are both copied", func(t *testing.T) {
		url := c.homedAt(o.URL+"/variants", 0)
		for _, language := range []string{"en", "fr"} {
			c.Nodes[0].Get(url, "Accept-Language", language)
			if _, err := victim.Parts.Engine.Pull(t.Context(), url, c.self(0).ID, object.Placed, replica.NoLimit); err != nil {
				t.Fatal(err)
			}
		}
		if copies := victim.Parts.Engine.Describe(url); len(copies) != 2 {
			t.Errorf("the replica has %+v", copies)
		}
	})
	t.Run("a variant that the home can't fetch costs it no renewal", func(t *testing.T) {
		agents := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "max-age=3600")
			w.Header().Set("Vary", "User-Agent")
			_, _ = io.WriteString(w, r.UserAgent())
		})
		before := c.Nodes[0].Parts.Engine.Stats().PeerRequests
		testkit.WantReply(t, victim.Get(c.homedAt(agents.URL, 0), "User-Agent", "mine"), 200, "mine")
		if asked := c.Nodes[0].Parts.Engine.Stats().PeerRequests - before; asked != 1 {
			t.Errorf("the home was asked %d times", asked)
		}
	})
	t.Run("an honest home isn't blamed for a copy that a node renewed by itself", func(t *testing.T) {
		url := c.homedAt(o.URL+"/stale/own", 0)
		if _, err := victim.Parts.Engine.Place(t.Context(), url, object.Placed, replica.NoLimit); err != nil {
			t.Fatal(err)
		}
		for _, again := range []func(){
			func() { testkit.WantReply(t, victim.Get(url, "Accept-Encoding", "identity"), 200, current()) },
			func() {
				_, _ = victim.Parts.Engine.Pull(t.Context(), url, c.self(0).ID, object.Placed, replica.NoLimit)
			},
		} {
			if _, err := testkit.Fetch(victim.Client, http.MethodGet, url, "Cookie", "id=1"); err != nil {
				t.Fatal(err)
			}
			again()
		}
		if avoided := certificationOf(t, &victim.Member).Avoided; len(avoided) > 0 {
			t.Errorf("it avoids %v", avoided)
		}
	})
}
