//go:build unix

package cluster_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// BenchmarkHandoverUnderLoad grows a cluster of 8 processes with default settings
// to 9, and restarts each with SIGTERM. Every node holds far more than it may hand
// over, and clients ask for 100 objects a second all the while, chosen evenly.
func BenchmarkHandoverUnderLoad(b *testing.B) {
	const objects, size = 8192, 256 << 10
	body := testkit.Bytes(4, size)
	for b.Loop() {
		origin := testkit.NewOrigin(b, testkit.Cacheable(body, time.Hour))
		get := func(c *http.Client, n int) {
			if reply, err := testkit.Fetch(c, http.MethodGet, fmt.Sprint(origin.URL, "/", n)); err != nil || !bytes.Equal(reply.Body, body) {
				b.Errorf("object %d: status %d, wrong bytes or %v", n, reply.Status, err)
			}
		}
		c := cluster.StartProcesses(b, 8)
		getAll := func(seed uint64) {
			random := rand.New(rand.NewPCG(seed, 0))
			for n := range objects {
				get(c.Nodes[random.IntN(len(c.Nodes))].Client, n)
			}
		}
		// during runs a change while clients use the nodes that it leaves alone.
		random := rand.New(rand.NewPCG(4, 4))
		during := func(changed int, change func()) {
			var clients []*http.Client
			for i, p := range c.Nodes {
				if i != changed {
					clients = append(clients, p.Client)
				}
			}
			var load sync.WaitGroup
			done, pace := make(chan struct{}), time.NewTicker(10*time.Millisecond)
			defer func() { close(done); load.Wait(); pace.Stop() }()
			load.Go(func() {
				for {
					select {
					case <-done:
						return
					case <-pace.C:
						client, n := clients[random.IntN(len(clients))], random.IntN(objects)
						load.Go(func() { get(client, n) })
					}
				}
			})
			change()
		}
		resent := func() float64 { return 100 * (float64(origin.Sent())/(objects*size) - 1) }

		getAll(1)
		during(-1, func() { c.Add() })
		getAll(2)
		grown := resent()
		for i, p := range c.Nodes {
			during(i, func() {
				p.Signal(syscall.SIGTERM)
				p.Wait()
				p.Restart()
				c.Settle()
			})
		}
		getAll(3)
		b.ReportMetric(grown, "%resent-growing")
		b.ReportMetric(resent()-grown, "%resent-restarting")
		for _, p := range c.Nodes {
			p.Kill()
		}
	}
}
