package fleet_test

import (
	"flag"
	"hash/crc32"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/netns"
)

var (
	linkMbit = flag.Int("link-mbit", 100, "the rate of every link in BenchmarkDistribution")
	fileMiB  = flag.Int("file-mib", 256, "the size of its file")
)

// serveFile serves one file from the hub, under any path.
func serveFile(t testing.TB, file []byte) string {
	l, err := net.Listen("tcp", netns.Hub+":0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	go func() { _ = http.Serve(l, testkit.Cacheable(file, time.Hour)) }()
	return "http://" + l.Addr().String()
}

// download has a client on the node's own machine fetch a file, and returns how long it took.
func (n *node) download(target string, want []byte) time.Duration {
	transport := &http.Transport{DialContext: n.Dial, Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: "127.0.0.1:8888"})}
	defer transport.CloseIdleConnections()
	sum, began := crc32.NewIEEE(), time.Now()
	resp, err := (&http.Client{Transport: transport, Timeout: 5 * time.Minute}).Get(target)
	if err == nil {
		defer resp.Body.Close()
		_, err = io.CopyBuffer(sum, resp.Body, make([]byte, 256<<10))
	}
	took := time.Since(began)
	if err != nil || sum.Sum32() != crc32.ChecksumIEEE(want) {
		n.t.Errorf("%s got wrong bytes, or %v", n.Name, err)
	}
	return took
}

// spread has all the nodes download a file at once, and returns how long each took.
func spread(nodes []*node, target string, want []byte) []time.Duration {
	took := make([]time.Duration, len(nodes))
	var wg sync.WaitGroup
	for i, n := range nodes {
		wg.Go(func() { took[i] = n.download(target, want) })
	}
	wg.Wait()
	return took
}

// startAlike starts nodes with the default --peer-timeout, and the last with more flags.
func startAlike(t testing.TB, nodes []*node, last ...string) {
	flags := []string{"--secret-file", newSecret(t), "--discover", nodes[0].Address, "--peer-timeout", "700ms"}
	for i, n := range nodes {
		if i == len(nodes)-1 {
			flags = append(flags, last...)
		}
		n.run(flags...)
	}
	awaitCluster(t, nodes...)
}

// Every link, the origin's too, has one rate, and every node asks for one cold file at once.
// With "one-slow" one more node has a tenth of the rate, and only the others are timed.
func BenchmarkDistribution(b *testing.B) {
	for _, c := range []struct {
		name        string
		count, slow int
		last        []string
	}{{"4", 4, 0, nil}, {"8", 8, 0, nil}, {"16", 16, 0, nil}, {"8-and-one-slow", 8, 1, nil}, {"8-and-one-slow-diskless", 8, 1, []string{"--disk", "0"}}} {
		b.Run(c.name, func(b *testing.B) {
			if !netns.Enter(b) {
				return
			}
			file, rate, all := testkit.Bytes(1, *fileMiB<<20), *linkMbit*1e6, newNodes(b, c.count+c.slow)
			nodes, origin := all[:c.count], serveFile(b, file)
			startAlike(b, all, c.last...)
			netns.ShapeHub(b, rate)
			for _, n := range nodes {
				n.Shape(b, rate)
			}
			for _, n := range all[c.count:] {
				n.Shape(b, rate/10)
				go func() { _, _ = testkit.Fetch(n.proxy, http.MethodGet, origin+"/file") }()
			}
			b.ResetTimer()
			took, sent := slices.Max(spread(nodes, origin+"/file", file)), int64(0)
			for _, n := range nodes {
				sent = max(sent, n.Sent(b))
			}
			b.ReportMetric(took.Seconds()*float64(rate)/8/float64(len(file)), "slowest/limit")
			b.ReportMetric(float64(sent)/float64(len(file)), "most-sent/file")
		})
	}
}

// One file from a node that is 100 ms away, beside plain TCP over the same link: with
// the kernel's socket buffers as they come, and with room for a long link.
func BenchmarkLongLink(b *testing.B) {
	for _, buffers := range []string{"default", "64MiB"} {
		b.Run(buffers, func(b *testing.B) {
			if !netns.Enter(b) {
				return
			}
			file, nodes := testkit.Bytes(1, 512<<20), newNodes(b, 2)
			near, far, origin, secret := nodes[0], nodes[1], serveFile(b, file), newSecret(b)
			far.run("--secret-file", secret, "--zone", "far", "--disk", "1TiB")
			awaitCluster(b, far)
			far.download(origin+"/file", file)
			far.Delay(b, 50*time.Millisecond, near.Machine)
			if buffers != "default" {
				for _, n := range nodes {
					netns.Shell(b, "for way in r w; do nsenter --net=/run/netns/"+n.Name+" sh -c \"echo 4096 131072 67108864 > /proc/sys/net/ipv4/tcp_${way}mem\"; done")
				}
			}
			near.run("--secret-file", secret, "--zone", "near", "--disk", "2GiB", "--discover", far.Address, "--peer-timeout", "700ms")
			awaitCluster(b, nodes...)
			b.ResetTimer()
			plain, before := plainTCP(b, far, near, file), far.Sent(b)
			took := near.download(origin+"/file", file)
			if crossed := far.Sent(b) - before; crossed < int64(len(file))*95/100 {
				b.Errorf("only %d bytes crossed the link", crossed)
			}
			b.ReportMetric(float64(len(file))/1e6/took.Seconds(), "MB/s")
			b.ReportMetric(plain.Seconds()/took.Seconds(), "of-plain-TCP")
		})
	}
}

func plainTCP(b *testing.B, from, to *node, file []byte) time.Duration {
	l, err := from.Listen(from.Address + ":0")
	if err != nil {
		b.Fatal(err)
	}
	defer l.Close()
	go func() {
		if c, err := l.Accept(); err == nil {
			_, _ = c.Write(file)
			c.Close()
		}
	}()
	c, err := to.Dial(b.Context(), "tcp", l.Addr().String())
	if err != nil {
		b.Fatal(err)
	}
	defer c.Close()
	began := time.Now()
	if n, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, struct{ io.Reader }{c}, make([]byte, 256<<10)); err != nil || n != int64(len(file)) {
		b.Fatalf("plain TCP carried %d bytes: %v", n, err)
	}
	return time.Since(began)
}
