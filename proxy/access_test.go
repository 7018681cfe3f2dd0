package proxy

import (
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/edge/users"
	"github.com/cobweb-proxy/cobweb/internal/ops/accesslog"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

const goodPassword, badPassword = "Proxy-Authorization: Basic Y2k6c2VjcmV0", "Proxy-Authorization: Basic Y2k6d3Jvbmc="

func usersOf(t *testing.T, text string) *users.List {
	path := filepath.Join(t.TempDir(), "users")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return must(users.Load(path))
}

// warm requests a target until it is answered on the fast path.
func (r *rig) warm(c *wire, text string) {
	r.t.Helper()
	testkit.Eventually(r.t, "a hit takes the fast path", func() bool {
		before := r.Stats()
		c.send(text).reply(200)
		return r.Stats().FastHits > before.FastHits
	})
}

func TestClientRulesHoldForHitsToo(t *testing.T) {
	o := testkit.NewOrigin(t, testkit.Cacheable([]byte("body"), time.Hour))
	r := newRig(t, func(s *setup) {
		s.mirrors = []string{"/m=" + o.URL}
		s.PAC = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "pac") })
	})
	r.warm(r.dial(), get("/m/a"))
	r.poseAs("192.0.2.7")
	lan := []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
	for _, c := range []struct {
		access               Access
		mirror, forward, pac int
	}{
		{Access{}, 403, 403, 403},
		{Access{Clients: []netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")}}, 403, 403, 403},
		{Access{Public: true}, 200, 403, 404},
		{Access{Clients: lan}, 200, 200, 200},
		{Access{Clients: lan, Users: usersOf(t, "ci:secret")}, 200, 407, 200},
	} {
		r.SetAccess(c.access)
		r.dial().send(get("/m/a")).reply(c.mirror)
		r.dial().send(get(o.URL + "/a")).reply(c.forward)
		r.dial().send(get("/wpad.dat")).reply(c.pac)
		if got := r.dial().send(request("CONNECT", o.Listener.Addr().String())).head("CONNECT"); got.StatusCode != c.forward {
			t.Errorf("%+v: CONNECT got %s", c.access, got.Status)
		}
	}

	r.SetAccess(Access{Clients: lan})
	open := r.dial()
	r.warm(open, get(o.URL+"/a"))
	r.SetAccess(Access{})
	if body := open.send(get(o.URL + "/a")).reply(403).Body; !strings.Contains(string(body), "--allow-client 192.0.2.7/32") {
		t.Errorf("the refusal is %q", body)
	}
}

func TestEveryRequestNeedsThePassword(t *testing.T) {
	o := testkit.NewOrigin(t, testkit.Cacheable([]byte("body"), time.Hour))
	r := newRig(t, func(s *setup) { s.Access.Users = usersOf(t, "ci:secret") })
	c := r.dial()
	r.warm(c, get(o.URL+"/a", goodPassword))
	if challenge := c.send(get(o.URL + "/a")).reply(407).Header.Get("Proxy-Authenticate"); !strings.HasPrefix(challenge, "Basic ") {
		t.Errorf("the challenge is %q", challenge)
	}
	c.send(get(o.URL+"/a", badPassword)).reply(407)
	c.send(get(o.URL+"/a", badPassword, goodPassword)).reply(407)
	c.send(get(o.URL+"/a", goodPassword)).reply(200)
	r.SetAccess(Access{Users: usersOf(t, "ci:changed")})
	c.send(get(o.URL+"/a", goodPassword)).reply(407)
}

func TestBothPathsAreLoggedWatchedAndCounted(t *testing.T) {
	o := testkit.NewOrigin(t, testkit.Cacheable([]byte("body"), time.Hour))
	path := filepath.Join(t.TempDir(), "access.log")
	r := newRig(t, func(s *setup) {
		s.mirrors, s.Access.Users = []string{o.URL}, usersOf(t, "ci:secret")
		s.AccessLog = must(accesslog.Create(path, "squid", false, s.Log))
		t.Cleanup(s.AccessLog.Close)
	})
	c := r.dial()
	r.warm(c, get("/a?token=hunter2"))
	c.send(get("/a?token=hunter2", "Connection: close")).reply(200)
	_, _ = c.rest()
	if err := os.Rename(path, path+".1"); err != nil || r.cfg.AccessLog.Reopen() != nil {
		t.Fatal("can't rotate the log", err)
	}

	var mu sync.Mutex
	var watched []string
	r.SetWatcher(func(client netip.Addr, key []byte) {
		mu.Lock()
		defer mu.Unlock()
		watched = append(watched, client.String()+" "+string(key))
	})
	before := r.Stats()
	c = r.dial()
	c.send(get(o.URL + "/a")).reply(407)
	c.send(get(o.URL+"/b", goodPassword)).reply(200)
	c.send(get(o.URL+"/a?token=hunter2", goodPassword)).reply(200)
	var lines []string
	testkit.Eventually(t, "three lines are logged", func() bool {
		lines = strings.Split(string(must(os.ReadFile(path))), "\n")
		return len(lines) > 3
	})
	for i, want := range []string{
		" GET " + o.URL + "/a - HIER_NONE/- text/plain",
		" 127.0.0.1 TCP_MISS/200 4 GET " + o.URL + "/b ci HIER_DIRECT/- text/plain",
		" 127.0.0.1 TCP_HIT/200 4 GET " + o.URL + "/a? ci HIER_NONE/- text/plain",
	} {
		if !strings.HasSuffix(lines[i], want) {
			t.Errorf("line %d is %q, want %q", i, lines[i], want)
		}
	}
	mu.Lock()
	defer mu.Unlock()
	if got, want := strings.Join(watched, ", "), "127.0.0.1 "+o.URL+"/b, 127.0.0.1 "+o.URL+"/a?token=hunter2"; got != want {
		t.Errorf("watched %s, want %s", got, want)
	}
	after := r.Stats()
	if after.Refused != 1 || after.FastHits != before.FastHits+1 || after.Local.Bytes != before.Local.Bytes+4 || after.Origin.Requests != before.Origin.Requests+1 {
		t.Errorf("the counts went from %+v to %+v", before, after)
	}
}
