// Package zones_test tests clusters that span zones, and counts what crosses between them.
package zones_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func TestMain(m *testing.M) { cluster.Main(m) }

// wan is a cluster whose every connection runs through a relay, which counts the bytes
// at its sockets. While a node joins, only it may dial, so each connection's ends are known.
type wan struct {
	*cluster.Cluster
	t *testing.T
	// zones has a letter for each node.
	zones string
	// joiner is the node that is joining, anyone after a cut, or nobody.
	joiner  atomic.Int32
	entered [128]atomic.Int64
	ports   [16]atomic.Pointer[netip.AddrPort]
	// views, if set, changes what a node sees of the ring.
	views atomic.Pointer[func(node int, v *ring.View) *ring.View]
	delay func(from, to byte) time.Duration
	// perByte, if set, is how long each byte of a reply to a lookup takes.
	perByte time.Duration

	mu       sync.Mutex
	crossing []net.Conn
}

const nobody, anyone = -1, -2

// newWAN prepares a node for each letter. They fetch through their peers unless edit says otherwise.
func newWAN(t *testing.T, zones string, edit func(*node.Config)) *wan {
	w := &wan{t: t, zones: zones}
	w.Cluster = cluster.Start(t, 0, cluster.Options{
		Configure: func(i int, cfg *node.Config) {
			cfg.Zone, cfg.ZoneFetch, cfg.Advertise, cfg.MaxBandwidth = zones[i:i+1], "peers", w.relay(i), 64*units.MiB
			if edit != nil {
				edit(cfg)
			}
		},
		Seams: func(i int) seam.Seams {
			s := cluster.SmallSlices(i)
			s.Network = func(n link.Network) link.Network {
				w.ports[i].Store(new(n.(interface{ ListenAddr() netip.AddrPort }).ListenAddr()))
				return edited{n, w, i}
			}
			if w.delay != nil {
				s.Delay = func(name string) time.Duration { return w.delay(zones[i], zones[name[1]-'0']) }
			}
			return s
		},
	})
	return w
}

func startWAN(t *testing.T, zones string, edit func(*node.Config)) *wan {
	return newWAN(t, zones, edit).grow(len(zones))
}

// grow starts nodes until there are n.
func (w *wan) grow(n int) *wan {
	for len(w.Nodes) < n {
		w.joiner.Store(int32(len(w.Nodes)))
		w.Add()
	}
	w.joiner.Store(nobody)
	return w
}

type edited struct {
	link.Network
	w    *wan
	node int
}

func (n edited) View() *ring.View {
	if edit := n.w.views.Load(); edit != nil {
		return (*edit)(n.node, n.Network.View())
	}
	return n.Network.View()
}

func (n edited) Open(ctx context.Context, peer, service string) (link.Stream, error) {
	s, err := n.Network.Open(ctx, peer, service)
	if err == nil && n.w.perByte > 0 && service == wire.Lookup {
		s = slowStream{s, n.w.perByte}
	}
	return s, err
}

type slowStream struct {
	link.Stream
	perByte time.Duration
}

func (s slowStream) Read(p []byte) (int, error) {
	n, err := s.Stream.Read(p)
	time.Sleep(time.Duration(n) * s.perByte)
	return n, err
}

// relay returns the address at which a node is dialled.
func (w *wan) relay(to int) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		w.t.Fatal(err)
	}
	w.t.Cleanup(func() { l.Close() })
	go func() {
		for near, err := l.Accept(); err == nil; near, err = l.Accept() {
			w.connect(near, int(w.joiner.Load()), to)
		}
	}()
	return l.Addr().String()
}

func (w *wan) connect(near net.Conn, from, to int) {
	if from == nobody || from == to {
		near.Close()
		return
	}
	far, err := net.Dial("tcp", w.ports[to].Load().String())
	if err != nil {
		near.Close()
		return
	}
	there, back := new(atomic.Int64), new(atomic.Int64)
	if from != anyone && w.zones[from] != w.zones[to] {
		there, back = &w.entered[w.zones[to]], &w.entered[w.zones[from]]
		w.mu.Lock()
		w.crossing = append(w.crossing, near)
		w.mu.Unlock()
	}
	go carry(far, near, there)
	go carry(near, far, back)
}

func carry(to, from net.Conn, count *atomic.Int64) {
	_, _ = io.Copy(counter{to, count}, from)
	to.Close()
	from.Close()
}

type counter struct {
	io.Writer
	count *atomic.Int64
}

func (c counter) Write(p []byte) (int, error) {
	c.count.Add(int64(len(p)))
	return c.Writer.Write(p)
}

// cut parts the zones, and heal joins them again.
func (w *wan) cut() {
	w.mu.Lock()
	for _, c := range w.crossing {
		c.Close()
	}
	w.mu.Unlock()
	testkit.Eventually(w.t, "each zone is alone", func() bool {
		return !slices.ContainsFunc(w.Nodes, func(n *cluster.Node) bool { return n.Parts.Network.View().Zoned() })
	})
}

func (w *wan) heal() {
	w.joiner.Store(anyone)
	testkit.Eventually(w.t, "the ring is whole", func() bool {
		return !slices.ContainsFunc(w.Nodes, func(n *cluster.Node) bool { return len(n.Parts.Network.View().Peers) < len(w.Nodes)-1 })
	})
}

// meter returns a function that gives the bytes that have entered a zone since.
func (w *wan) meter() func(zone byte) int64 {
	before := map[byte]int64{}
	for _, zone := range []byte(w.zones) {
		before[zone] = w.entered[zone].Load()
	}
	return func(zone byte) int64 { return w.entered[zone].Load() - before[zone] }
}

func (w *wan) in(zone byte) (nodes []*cluster.Node) {
	for i, n := range w.Nodes {
		if w.zones[i] == zone && n.Node != nil {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

// files is an origin with a number of URLs of one size.
type files struct {
	*testkit.Origin
	t    *testing.T
	body []byte
	urls []string
}

func newFiles(t *testing.T, count, size int) *files {
	f := &files{t: t, body: testkit.Bytes(1, size)}
	f.Origin = testkit.NewOrigin(t, testkit.Cacheable(f.body, time.Hour))
	for i := range count {
		f.urls = append(f.urls, fmt.Sprint(f.URL, "/", i))
	}
	return f
}

// homedIn returns a URL at an origin whose home is in a zone.
func (w *wan) homedIn(zone byte, url string) string {
	for w.zones[w.Home(url)] != zone {
		url += "s"
	}
	return url
}

func (f *files) size() int64 { return int64(len(f.urls) * len(f.body)) }

// read has all the nodes get all the files at once.
func (f *files) read(nodes ...*cluster.Node) {
	var readers sync.WaitGroup
	for _, n := range nodes {
		readers.Go(func() {
			for _, url := range f.urls {
				if r, err := testkit.Fetch(n.Client, http.MethodGet, url); err != nil || !bytes.Equal(r.Body, f.body) {
					f.t.Errorf("%s at %s: status %d with %d bytes: %v", url, n.Name, r.Status, len(r.Body), err)
				}
			}
		})
	}
	readers.Wait()
}

// wantSent checks how many times over the origin has sent the files.
func (f *files) wantSent(times int64) {
	f.t.Helper()
	if f.Sent() != times*f.size() {
		f.t.Errorf("the origin sent each byte %.3f times, want %d", float64(f.Sent())/float64(f.size()), times)
	}
}
