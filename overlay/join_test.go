package overlay

import (
	"flag"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/invite"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/overlay/internal/keyring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/peeraddr"
	"github.com/cobweb-proxy/cobweb/overlay/internal/state"
)

var buckets = flag.Int("buckets", 2, "bucket size in the ring of 64 nodes; 32 is the product's, and a full mesh")

// Small buckets make routes of several hops, as in a ring of thousands.
func TestRingOf64AgreesOnBalancedHomes(t *testing.T) {
	t.Parallel()
	const size, keys = 64, 10_000
	nodes := startRing(t, size, Config{bucketSize: *buckets, heartbeat: 10 * time.Second, grantLifetime: time.Hour})
	all := &ring.View{Self: nodes[0].View().Self}
	for _, o := range nodes[1:] {
		all.Peers = append(all.Peers, o.View().Self)
	}
	views := map[string]*ring.View{}
	testkit.Eventually(t, "every node has a peer in each part of the ring", func() bool {
		for _, o := range nodes {
			v := o.View()
			views[v.Self.ID] = v
			whole := &ring.View{Self: v.Self, Peers: append(slices.Clone(all.Peers), all.Self)}
			if len(v.Branches(0)) != len(whole.Branches(0))-1 { // whole has a branch for the node itself
				return false
			}
		}
		return true
	})
	share, hops := map[string]int{}, 0
	for k := range keys {
		p := ring.PointOf(fmt.Sprintf("http://example.org/%d", k))
		home := all.Closest(p).ID
		share[home]++
		for _, v := range views {
			for next := v.Closest(p); next != &v.Self; next = v.Closest(p) {
				v = views[next.ID]
				hops++
			}
			if v.Self.ID != home {
				t.Fatalf("key %d resolves to %s, but its home is %s", k, v.Self.ID, home)
			}
		}
	}
	most := 0
	for _, n := range share {
		most = max(most, n)
	}
	ratio := float64(most) * size / keys
	t.Logf("the busiest home has %.2f times its share; %.2f hops on average", ratio, float64(hops)/size/keys)
	if ratio > 2.2 {
		t.Errorf("the busiest home has %.2f times its share", ratio)
	}
	// A node can be asked for by ID even if the routing table has no room for it,
	// and the last attempt to reach it failed.
	last := nodes[size-1]
	for _, o := range nodes[:8] {
		last.mu.Lock()
		if last.route(o.id.String()) == nil && !last.dht.RoutingTable().UsefulNewPeer(o.id) {
			last.member(o.id).failure = problem(errUnreachable)
		}
		last.mu.Unlock()
		testkit.Eventually(t, "a far node answers", func() bool { return echo(t.Context(), last, o, []byte("far")) == nil })
	}
}

func TestSimultaneousJoinersSplitTheRingEvenly(t *testing.T) {
	eighths := map[ring.Point]bool{}
	for _, o := range startRing(t, 8, Config{}) {
		eighths[o.View().Self.Position>>61] = true
	}
	if len(eighths) != 8 {
		t.Errorf("8 nodes lie in %d eighths of the ring", len(eighths))
	}
}

func TestRestartRejoinsWithoutTheFirstNode(t *testing.T) {
	nodes := startRing(t, 3, Config{})
	nodes[0].Close()
	before, cfg := nodes[2].View().Self, nodes[2].cfg
	nodes[2].Close()
	awaitMesh(t, nodes[1])

	// The old invite is still on the command line, and the old port is taken.
	if squatter, err := net.Listen("tcp", nodes[2].addresses[0]); err == nil {
		defer squatter.Close()
	}
	again := start(t, cfg)
	awaitMesh(t, nodes[1], again)
	if after := again.View().Self; after.ID != before.ID || after.Position != before.Position {
		t.Errorf("the node was %s and is now %s", before.ID, after.ID)
	}

	again.Close()
	cfg.Join = ""
	awaitMesh(t, nodes[1], start(t, cfg))
}

func TestInviteOutlivesItsMaker(t *testing.T) {
	nodes := startRing(t, 2, Config{})
	token := inviteOf(t, nodes[0])
	nodes[0].Close()
	awaitMesh(t, nodes[1], start(t, Config{Join: token}))
}

func TestLoneNodeMayJoinButAMemberStaysPut(t *testing.T) {
	host, lone := start(t, Config{}), start(t, Config{})
	lone.Close()
	joined := start(t, Config{Dir: lone.cfg.Dir, Join: inviteOf(t, host)})
	awaitMesh(t, host, joined)
	joined.Close()

	other := inviteOf(t, start(t, Config{}))
	wantRefusal(t, Config{Dir: lone.cfg.Dir, Join: other}, "belongs to another cluster")
	awaitMesh(t, host, start(t, Config{Dir: lone.cfg.Dir}))
}

func wantRefusal(t *testing.T, cfg Config, want string) {
	t.Helper()
	_, err := launch(t, cfg)
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
		t.Fatalf("got %q, want one line with %q", err, want)
	}
	if len(cfg.Join) > 40 && strings.Contains(err.Error(), cfg.Join[20:40]) {
		t.Fatalf("the error quotes the invite: %v", err)
	}
}

func TestBadStartsExplainThemselvesAndSpoilNothing(t *testing.T) {
	host := start(t, Config{})
	token := inviteOf(t, host)
	altered := func(change func(*invite.Invite)) string {
		i, _ := invite.Parse(token)
		change(&i)
		text, _ := i.Token()
		return text
	}
	dir := t.TempDir()
	for want, cfg := range map[string]Config{
		"not an invite":         {Join: "192.0.2.1:8890"},
		"cut short":             {Join: token[:len(token)-9]},
		"invite was refused":    {Join: altered(func(i *invite.Invite) { i.Key = keyring.New().Key })},
		"cannot reach":          {Join: altered(func(i *invite.Invite) { i.Contacts[0].Addresses = []string{"127.0.0.1:0"} })},
		"another with --peer-l": {Join: token, Listen: host.addresses[0]},
		"HOST:PORT":             {Listen: "8890"},
		"cannot advertise":      {Advertise: "http://example.org/"},
	} {
		cfg.Dir = dir
		wantRefusal(t, cfg, want)
	}
	if known := host.Known(); len(known) != 0 {
		t.Errorf("a refused node got in: %v", known)
	}
	awaitMesh(t, host, start(t, Config{Dir: dir, Join: token}))
}

func TestJoinerDoesNotCallItself(t *testing.T) {
	host := start(t, Config{})
	contacts := []contact{{ID: []byte(host.id), Addresses: host.addresses}}
	if _, _, err := dialContact(t.Context(), host.secret.Load(), contacts, host.addresses); err == nil {
		t.Error("an address that the joiner has itself was dialled")
	}
}

func TestAdvertiseForms(t *testing.T) {
	got, err := peeraddr.Advertised("cache.example.org, 192.0.2.1:80,2001:db8::1,[2001:db8::2]", 8890)
	if want := []string{"cache.example.org:8890", "192.0.2.1:80", "[2001:db8::1]:8890", "[2001:db8::2]:8890"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	for _, bad := range []string{":8890", "0.0.0.0", "example.org:0", "example.org:99999", "example.org:http"} {
		if got, err := peeraddr.Advertised(bad, 8890); err == nil {
			t.Errorf("%q was taken for %q", bad, got)
		}
	}
}

func TestStrangersGetNoBytes(t *testing.T) {
	c, err := net.Dial("tcp", start(t, Config{}).addresses[0])
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	fmt.Fprint(c, strings.Repeat("\x13/multistream/1.0.0\n", 3))
	_ = c.SetDeadline(time.Now().Add(patient))
	if n, err := c.Read(make([]byte, 1)); n > 0 || os.IsTimeout(err) {
		t.Errorf("read %d bytes, then %v; want the connection closed", n, err)
	}
}

func TestStateFiles(t *testing.T) {
	o := start(t, Config{})
	o.Close()
	cfg := Config{Dir: o.cfg.Dir}
	for _, name := range []string{state.IdentityFile, state.SecretFile, state.RosterFile} {
		if info, err := os.Stat(filepath.Join(cfg.Dir, name)); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
			t.Errorf("%s: %v, %v", name, info, err)
		}
	}
	overwrite := func(name, text string) {
		if err := os.WriteFile(filepath.Join(cfg.Dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	overwrite(state.RosterFile, "{")
	start(t, cfg).Close()
	overwrite(state.IdentityFile, "")
	wantRefusal(t, cfg, "is damaged; restore it")
	overwrite(state.SecretFile, `{"format": 2}`)
	wantRefusal(t, cfg, "newer version")
}
