package fleet_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/netns"
)

// site is http://example.org/, with an object at /0, /1 and so on.
type site struct {
	bodies   [][]byte
	requests atomic.Int64
}

// serveSite makes the first object large enough to be sliced.
func serveSite(t *testing.T, objects int) *site {
	s, mux := &site{bodies: make([][]byte, objects)}, http.NewServeMux()
	for i := range s.bodies {
		if s.bodies[i] = testkit.Bytes(uint64(i), 100+i*50); i == 0 {
			s.bodies[i] = testkit.Bytes(0, 9<<20)
		}
		mux.Handle(fmt.Sprint("/", i), testkit.Cacheable(s.bodies[i], time.Hour))
	}
	serve(t, ":80", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.requests.Add(1)
		mux.ServeHTTP(w, r)
	}))
	return s
}

func serve(t *testing.T, port string, h http.Handler) {
	l, err := net.Listen("tcp", netns.Hub+port)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	go func() { _ = http.Serve(l, h) }()
}

func (s *site) check(n *node, i int) {
	if reply, err := testkit.Fetch(n.proxy, http.MethodGet, fmt.Sprint("http://example.org/", i)); err != nil || !bytes.Equal(reply.Body, s.bodies[i]) {
		n.t.Errorf("object %d through %s: status %d, %d bytes, error %v", i, n.Name, reply.Status, len(reply.Body), err)
	}
}

// wantShared has every node serve one object, which the origin must send once.
func (s *site) wantShared(t *testing.T, i int, nodes ...*node) {
	t.Helper()
	before := s.requests.Load()
	for _, n := range nodes {
		s.check(n, i)
	}
	if asked := s.requests.Load() - before; asked != 1 {
		t.Errorf("%d nodes asked the origin %d times", len(nodes), asked)
	}
}

// load is clients behind a balancer. They check every byte, and never retry.
type load struct {
	t      *testing.T
	mu     sync.RWMutex // held for reading during a request
	nodes  []*node
	served atomic.Int64
	stop   func()
}

// startLoad returns once the cluster has every object.
func startLoad(t *testing.T, s *site, nodes ...*node) *load {
	for i := range s.bodies {
		s.check(nodes[i%len(nodes)], i)
	}
	l := &load{t: t, nodes: slices.Clone(nodes)}
	var done atomic.Bool
	var clients sync.WaitGroup
	l.stop = func() { done.Store(true); clients.Wait() }
	t.Cleanup(l.stop)
	for seed := range uint64(4) {
		clients.Go(func() {
			for random, pace := rand.New(rand.NewPCG(seed, 0)), time.Tick(10*time.Millisecond); !done.Load() && !t.Failed(); <-pace {
				l.mu.RLock()
				s.check(l.nodes[random.IntN(len(l.nodes))], random.IntN(len(s.bodies)))
				l.mu.RUnlock()
				l.served.Add(1)
			}
		})
	}
	return l
}

// sendTo changes the nodes in service, and lets the clients use them for a while.
func (l *load) sendTo(nodes ...*node) {
	l.mu.Lock()
	l.nodes = slices.Clone(nodes)
	l.mu.Unlock()
	enough := l.served.Load() + 100
	testkit.Eventually(l.t, "the clients get on", func() bool { return l.served.Load() >= enough || l.t.Failed() })
}
