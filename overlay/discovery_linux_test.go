package overlay

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

const (
	firstSecret  = "0123456789abcdef0123456789abcdef"
	secondSecret = "fedcba9876543210fedcba9876543210"
)

// fleet is nodes with one port, each on a loopback address of its own, as Linux
// allows. It is also the DNS that lists them.
type fleet struct {
	t      *testing.T
	subnet string

	mu     sync.Mutex
	listed []netip.Addr
}

func newFleet(t *testing.T) *fleet {
	t.Parallel()
	return &fleet{t: t, subnet: fmt.Sprintf("127.%d.%d.", 1+rand.IntN(250), rand.IntN(250))}
}

func (f *fleet) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.listed) == 0 {
		return nil, &net.DNSError{Err: "no such host", Name: host, IsNotFound: true}
	}
	return f.listed, nil
}

func (f *fleet) list(from, to int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.listed = nil
	for i := from; i < to; i++ {
		f.listed = append(f.listed, netip.MustParseAddr(fmt.Sprint(f.subnet, i+1)))
	}
}

func (f *fleet) config(i int, secrets ...string) Config {
	cfg := Config{
		Dir: f.t.TempDir(), Name: fmt.Sprint("n", i), Listen: fmt.Sprintf("%s%d:18890", f.subnet, i+1),
		SecretFile: filepath.Join(f.t.TempDir(), "secret"), Discover: []string{"fleet.test"}, resolver: f, heartbeat: 100 * time.Millisecond,
		stretch: func(secret string) []byte { return []byte(secret) },
	}
	setSecrets(f.t, cfg, secrets...)
	return cfg
}

func setSecrets(t *testing.T, cfg Config, secrets ...string) {
	t.Helper()
	if err := atomicfile.Write(cfg.SecretFile, []byte(strings.Join(secrets, "\n")), 0o600); err != nil {
		t.Fatal(err)
	}
}

// startAll starts nodes at once, with whatever their settings need.
func (f *fleet) startAll(from, to int, alter func(*Config)) []*Overlay {
	f.t.Helper()
	nodes := make([]*Overlay, to-from)
	var starts errgroup.Group
	for i := range nodes {
		cfg := f.config(from+i, firstSecret)
		if alter != nil {
			alter(&cfg)
		}
		starts.Go(func() (err error) {
			nodes[i], err = launch(f.t, cfg)
			return err
		})
	}
	if err := starts.Wait(); err != nil {
		f.t.Fatal(err)
	}
	return nodes
}

func wantBalance(t *testing.T, nodes []*Overlay) {
	t.Helper()
	var positions []ring.Point
	for _, o := range nodes {
		positions = append(positions, o.View().Self.Position)
	}
	if busiest := slices.Max(ring.Shares(positions)) * float64(len(nodes)); busiest > 2 {
		t.Errorf("the busiest home has %.2f times its share", busiest)
	}
}

func TestNewNodesWaitForTheirNameToHaveAddresses(t *testing.T) {
	f := newFleet(t)
	defer time.AfterFunc(3*time.Second, func() { f.list(0, 9) }).Stop() // One never starts.
	nodes := f.startAll(0, 8, nil)
	awaitMesh(t, nodes...)
	wantBalance(t, nodes)
}

// A package starts its node on installation, before any tool has configured it.
func TestNodesThatRanAloneTakeNewPositions(t *testing.T) {
	f := newFleet(t)
	f.list(0, 8)
	nodes := f.startAll(0, 8, func(cfg *Config) { start(t, Config{Dir: cfg.Dir}).Close() })
	awaitMesh(t, nodes...)
	wantBalance(t, nodes)
}

func TestClustersThatFormedApartMergeAndKeepTheirIdentities(t *testing.T) {
	f := newFleet(t)
	f.list(0, 2)
	near := f.startAll(0, 2, nil)
	elsewhere := &fleet{t: t, subnet: f.subnet}
	elsewhere.list(2, 4)
	far := elsewhere.startAll(2, 4, nil)
	awaitMesh(t, near...)
	awaitMesh(t, far...)
	f.list(1, 3) // One side's lookups are enough.
	awaitMesh(t, slices.Concat(near, far)...)

	// Every address changes while a node is down.
	cfg, id := near[0].cfg, near[0].id
	for _, o := range slices.Concat(near, far) {
		o.Close()
	}
	other := far[0].cfg
	cfg.Listen, other.Listen = f.subnet+"11:18890", f.subnet+"12:18890"
	f.list(10, 12)
	back := start(t, cfg)
	awaitMesh(t, back, start(t, other))
	if back.id != id {
		t.Error("the node took a new identity")
	}
}

func TestInvitesAndSecretFilesWorkTogether(t *testing.T) {
	f := newFleet(t)
	f.list(0, 1)
	first := f.startAll(0, 1, nil)[0]
	invited := start(t, Config{Join: inviteOf(t, first)})
	both := f.config(1, firstSecret)
	both.Discover, both.Join = nil, inviteOf(t, invited)
	awaitMesh(t, first, invited, start(t, both))
	for _, o := range []*Overlay{first, invited} {
		if _, err := o.Rekey(t.Context(), nil, nil); err == nil || !strings.Contains(err.Error(), "--secret-file") {
			t.Errorf("rekey gave %v", err)
		}
	}
}

// connections identifies the connections of some nodes, to show that none was remade.
func connections(nodes ...*Overlay) (ids []string) {
	for _, o := range nodes {
		for _, p := range o.View().Peers {
			ids = append(ids, o.route(p.ID).conn.ID())
		}
	}
	return ids
}

func awaitKeys(t *testing.T, o *Overlay, open, retired int) {
	t.Helper()
	testkit.Eventually(t, "the node has taken up its file", func() bool {
		s := o.secret.Load()
		return len(s.OpenKeys()) == open && len(s.Retired) == retired
	})
}

func TestANewSecretFileBreaksNoConnectionAndShutsOutTheRest(t *testing.T) {
	f := newFleet(t)
	f.list(0, 5)
	nodes := f.startAll(0, 4, nil)
	awaitMesh(t, nodes...)
	live, restarted, left := nodes[:2], nodes[2], nodes[3]

	// One node gets the file while it is down, and must dial with the former secret.
	restarted.Close()
	setSecrets(t, restarted.cfg, secondSecret)
	restarted.cfg.Listen = f.subnet + "20:18890"
	nodes[2] = start(t, restarted.cfg)
	awaitMesh(t, nodes...)
	for _, o := range live {
		setSecrets(t, o.cfg, secondSecret)
		awaitKeys(t, o, 1, 1)
		awaitMesh(t, nodes...)
	}
	if string(left.DeriveKey("x")) == string(live[0].DeriveKey("x")) {
		t.Error("the node without the file got the new secret")
	}
	asker, _, _ := throwawayTransport(t.Context(), left.secret.Load)
	if err := asker.ask(t.Context(), live[0].cfg.Listen, nil); err == nil {
		t.Error("the former secret admits a new node")
	}

	// Listing the former secret and then dropping it ends its grace at once.
	stay := nodes[:3]
	before := slices.DeleteFunc(connections(stay...), func(id string) bool {
		return slices.ContainsFunc(stay, func(o *Overlay) bool { return o.route(left.id.String()).conn.ID() == id })
	})
	for _, secrets := range [][]string{{secondSecret, firstSecret}, {secondSecret}} {
		for _, o := range stay {
			setSecrets(t, o.cfg, secrets...)
			awaitKeys(t, o, len(secrets), 0)
		}
	}
	awaitMesh(t, stay...)
	awaitMesh(t, left)
	for _, id := range before {
		if !slices.ContainsFunc(stay, func(o *Overlay) bool {
			return slices.ContainsFunc(o.host.Network().Conns(), func(c network.Conn) bool { return c.ID() == id })
		}) {
			t.Errorf("connection %s was broken", id)
		}
	}
}

func TestAFormerSecretLapses(t *testing.T) {
	f := newFleet(t)
	f.list(0, 2)
	nodes := f.startAll(0, 2, func(cfg *Config) { cfg.grace = time.Second })
	awaitMesh(t, nodes...)
	setSecrets(t, nodes[0].cfg, secondSecret)
	awaitMesh(t, nodes[0])
	setSecrets(t, nodes[1].cfg, secondSecret) // Late is not too late.
	awaitMesh(t, nodes...)
}

func TestASecondLineLetsNewNodesJoinEitherSide(t *testing.T) {
	f := newFleet(t)
	f.list(0, 3)
	old := start(t, f.config(0, firstSecret))
	ahead := start(t, f.config(1, secondSecret, firstSecret))
	awaitMesh(t, old, ahead, start(t, f.config(2, firstSecret)))
}

func TestAnInvitedClusterMovesToASecretFile(t *testing.T) {
	f := newFleet(t)
	nodes := startRing(t, 3, Config{})
	for i, o := range nodes {
		cfg := o.cfg
		o.Close()
		given := f.config(i, firstSecret)
		cfg.SecretFile, cfg.stretch = given.SecretFile, given.stretch
		nodes[i] = start(t, cfg)
		awaitMesh(t, nodes...)
	}
}

func TestABrokenSecretFileChangesNothing(t *testing.T) {
	f := newFleet(t)
	f.list(0, 2)
	var log testkit.Log
	nodes := f.startAll(0, 2, func(cfg *Config) { cfg.Log = slog.New(slog.NewTextHandler(&log, nil)) })
	key := string(nodes[0].DeriveKey("x"))
	setSecrets(t, nodes[0].cfg, secondSecret[:20])
	_ = os.Remove(nodes[1].cfg.SecretFile)
	testkit.Eventually(t, "both faults are logged", func() bool {
		return strings.Contains(log.String(), "too short") && strings.Contains(log.String(), "does not exist")
	})
	awaitMesh(t, nodes...)
	if string(nodes[0].DeriveKey("x")) != key || strings.Contains(log.String(), secondSecret[:20]) {
		t.Errorf("the secret changed, or is in the log:\n%s", log.String())
	}
}
