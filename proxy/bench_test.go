package proxy

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"net"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// BenchmarkGeneralPath shows what a fetch of 1 KiB allocates. Its origin and
// client allocate nothing; scripts/bench.sh measures the speed.
func BenchmarkGeneralPath(b *testing.B) {
	for name, caching := range map[string]string{"miss": "max-age=3600", "uncacheable": "no-store"} {
		b.Run(name, func(b *testing.B) {
			reply := []byte("HTTP/1.1 200 OK\r\nServer: bench\r\nDate: Mon, 06 May 2024 07:08:09 GMT\r\nContent-Type: text/plain\r\n" +
				"Last-Modified: Mon, 06 May 2024 07:08:09 GMT\r\nConnection: keep-alive\r\nETag: \"1\"\r\nAccept-Ranges: bytes\r\n" +
				"Cache-Control: " + caching + "\r\nContent-Length: 1024\r\n\r\n" + strings.Repeat("x", 1023) + "\x00")
			addr := rawOrigin(b, func(c *net.TCPConn) {
				for in := bufio.NewReader(c); ; {
					line, err := in.ReadSlice('\n')
					if err != nil {
						return
					}
					if len(line) == 2 {
						_, _ = c.Write(reply)
					}
				}
			})
			c, text := newRig(b, nil).dial(), []byte("GET http://"+addr+"/")
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				request := fmt.Appendf(text, "%d HTTP/1.1\r\nHost: a\r\n\r\n", i)
				text = request[:len(text)]
				_, _ = c.Write(request)
				if _, err := c.in.ReadSlice(0); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// BenchmarkTwoCores reports how many times the rate of hits on one core is that on two.
// With a node for each core nothing is shared, which shows what the machine allows.
func BenchmarkTwoCores(b *testing.B) {
	if runtime.NumCPU() < 2 {
		b.Skip("this takes two cores")
	}
	for _, c := range []struct {
		name           string
		objects, nodes int
	}{{"one-object", 1, 1}, {"1000-objects", 1000, 1}, {"a-node-each", 1, 2}} {
		b.Run(c.name, func(b *testing.B) {
			var rigs []*rig
			var hits [2][]func()
			for range c.nodes {
				rigs = append(rigs, siteRig(b, nil))
			}
			for core := range hits {
				r := rigs[core%c.nodes]
				client := r.dial()
				for _, n := range rand.Perm(c.objects) {
					text := get(fmt.Sprint("/m/a?", n))
					r.warm(client, text)
					hits[core] = append(hits[core], hitter(b, r, text))
				}
			}
			var gains []float64
			for b.Loop() {
				gains = append(gains, rate(hits[:])/rate(hits[:1]))
			}
			slices.Sort(gains)
			b.ReportMetric(gains[len(gains)/2], "×")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// rate runs each list of hits on a core of its own for a moment, and returns the hits per second.
func rate(lists [][]func()) float64 {
	const span = 50 * time.Millisecond
	var cores sync.WaitGroup
	var total atomic.Int64
	end := time.Now().Add(span)
	for _, hits := range lists {
		cores.Go(func() {
			n := 0
			for ; n%256 != 0 || time.Now().Before(end); n++ {
				hits[n%len(hits)]()
			}
			total.Add(int64(n))
		})
	}
	cores.Wait()
	return float64(total.Load()) / span.Seconds()
}
