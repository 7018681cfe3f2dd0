package proxy

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"net"
	"runtime"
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
// With a node for each core nothing is shared, which shows what the machine allows. The
// cases take turns, and since other work only ever slows them, the best rates count.
func BenchmarkTwoCores(b *testing.B) {
	if runtime.GOMAXPROCS(0) < 2 {
		b.Skip("this takes two cores")
	}
	hitsOn := func(r *rig, objects int) (hits []func()) {
		client := r.dial()
		for _, n := range rand.Perm(objects) {
			text := get(fmt.Sprint("/m/a?", n))
			r.warm(client, text)
			hits = append(hits, hitter(b, r, text))
		}
		return hits
	}
	r, other := siteRig(b, nil), siteRig(b, nil)
	cases := []struct {
		name     string
		hits     [2][]func()
		one, two float64
	}{{name: "×-one-object"}, {name: "×-1000-objects"}, {name: "×-a-node-each"}}
	for core, own := range []*rig{r, other} {
		cases[0].hits[core], cases[1].hits[core], cases[2].hits[core] = hitsOn(r, 1), hitsOn(r, 1000), hitsOn(own, 1)
	}
	for b.Loop() {
		for i := range cases {
			c := &cases[i]
			c.one, c.two = max(c.one, rate(c.hits[:1])), max(c.two, rate(c.hits[:]))
		}
	}
	for _, c := range cases {
		b.ReportMetric(c.two/c.one, c.name)
	}
	b.ReportMetric(1e9/cases[0].one, "ns/op")
}

// rate runs each list of hits on a core of its own for a moment, and returns the hits per second.
func rate(lists [][]func()) float64 {
	const span = 20 * time.Millisecond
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
