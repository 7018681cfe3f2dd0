//go:build unix

package compat

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// balancer sends requests to the nodes that are in service, as a load balancer does.
type balancer struct {
	mu      sync.RWMutex // held for reading during a request
	clients []*http.Client
	served  atomic.Int64
}

func (b *balancer) use(nodes []*cluster.Process, except *cluster.Process) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.clients = nil
	for _, p := range nodes {
		if p != except {
			b.clients = append(b.clients, p.Client)
		}
	}
}

func (b *balancer) get(random *rand.Rand, url string) (testkit.Reply, error) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	defer b.served.Add(1)
	return testkit.Fetch(b.clients[random.IntN(len(b.clients))], http.MethodGet, url)
}

func TestRollingUpgradeFailsNothingAndFetchesNothingAgain(t *testing.T) {
	// The clients ask for the busy objects throughout, which makes replicas of
	// them. The others have one copy, which nobody asks for until the end.
	const objects, busy, slicedSize = 120, 40, 9 << 20
	bodies, mux := make([][]byte, objects), http.NewServeMux()
	for i := range bodies {
		if bodies[i] = testkit.Bytes(uint64(i), 100+i*300); i%busy == 0 {
			bodies[i] = testkit.Bytes(uint64(i), slicedSize)
		}
		mux.Handle(fmt.Sprintf("/%d", i), testkit.Cacheable(bodies[i], time.Hour))
	}
	origin := testkit.NewOrigin(t, mux)

	installed := filepath.Join(t.TempDir(), "cobweb")
	need(t, current.binary)
	install(t, released, installed)
	c := cluster.StartBinary(t, installed, 3, "--drain", testkit.Patience.String())
	var front balancer
	front.use(c.Nodes, nil)
	check := func(random *rand.Rand, i int) {
		if reply, err := front.get(random, fmt.Sprintf("%s/%d", origin.URL, i)); err != nil || !bytes.Equal(reply.Body, bodies[i]) {
			t.Errorf("object %d: status %d, %d bytes, error %v", i, reply.Status, len(reply.Body), err)
		}
	}
	checkAll := func() {
		for i, random := 0, rand.New(rand.NewPCG(0, uint64(front.served.Load()))); i < objects; i++ {
			check(random, i)
		}
	}
	checkAll()
	requests, sent := origin.Total(), origin.Sent()

	var done atomic.Bool
	var clients sync.WaitGroup
	stop := func() { done.Store(true); clients.Wait() }
	defer stop()
	for seed := range uint64(4) {
		clients.Go(func() {
			for random, pace := rand.New(rand.NewPCG(seed, 1)), time.Tick(10*time.Millisecond); !done.Load() && !t.Failed(); <-pace {
				check(random, random.IntN(busy))
			}
		})
	}
	bearLoad := func() {
		enough := front.served.Load() + 200
		testkit.Eventually(t, "the clients get on", func() bool { return front.served.Load() >= enough || t.Failed() })
	}

	install(t, current, installed)
	for _, p := range c.Nodes {
		bearLoad()
		front.use(c.Nodes, p)
		p.Signal(syscall.SIGTERM)
		if code := p.Wait(); code != 0 {
			t.Fatalf("%s exited with %d", p.Name, code)
		}
		bearLoad()
		p.Restart()
		c.Settle()
		front.use(c.Nodes, nil)
	}
	bearLoad()
	stop()
	checkAll()
	if origin.Total() != requests {
		t.Errorf("the upgrade cost %d requests to the origin, and %d bytes", origin.Total()-requests, origin.Sent()-sent)
	}
	t.Logf("served %d requests", front.served.Load())
}
