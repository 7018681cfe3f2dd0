package repos_test

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// behindUplink returns an origin's address at the far end of a link with a 20 ms round trip,
// whose bytes a second all connections share.
func behindUplink(b *testing.B, origin string, speed rate.Limit) string {
	target, _ := url.Parse(origin)
	link, limit := httputil.NewSingleHostReverseProxy(target), rate.NewLimiter(speed, 1<<20)
	link.ModifyResponse = func(resp *http.Response) error {
		time.Sleep(20 * time.Millisecond)
		resp.Body = paced{resp.Body, limit}
		return nil
	}
	return testkit.NewOrigin(b, link).URL
}

type paced struct {
	io.ReadCloser
	limit *rate.Limiter
}

func (p paced) Read(buf []byte) (int, error) {
	n, err := p.ReadCloser.Read(buf)
	time.Sleep(p.limit.ReserveN(time.Now(), n).Delay())
	return n, err
}

// BenchmarkPull times skopeo on an image of 128 MiB: directly, through a cold and a warm node
// of three, and from a warm pull-through registry. It reports ratios of medians.
func BenchmarkPull(b *testing.B) {
	for _, mbits := range []int{300, 1000, 0} {
		b.Run(fmt.Sprint("uplink=", mbits), func(b *testing.B) {
			registry := startRegistry(b, "")
			upstream := registry
			if mbits > 0 {
				upstream = behindUplink(b, registry, rate.Limit(mbits*1e6/8))
			}
			rival := startRegistry(b, "proxy: {remoteurl: '"+upstream+"'}")
			node := cluster.StartProcesses(b, 3, "--repo", "oci="+upstream).Nodes[0].Admin.Addresses.Proxy
			m, times, round := newMachine(b), map[string][]float64{}, 0
			for b.Loop() {
				round++
				name := fmt.Sprint("app", round)
				push(b, registry, name, testkit.Bytes(uint64(round), 128<<20))
				// The registry stores a layer in the background, so it is given two pulls to warm up.
				for _, way := range [][2]string{{"direct", upstream}, {"cold", node}, {"filling", rival}, {"filling", rival}, {"warm", node}, {"rival", rival}, {"warm", node}, {"rival", rival}} {
					_ = os.RemoveAll(m.path("image"))
					began := time.Now()
					if out, err := skopeo(m, "copy", "--src-tls-verify=false", "docker://"+strings.TrimPrefix(way[1], "http://")+"/"+name+":v1", "dir:"+m.path("image")); err != nil {
						b.Fatalf("%s: %v\n%s", way[0], err, out)
					}
					times[way[0]] = append(times[way[0]], time.Since(began).Seconds())
				}
			}
			median := func(way string) float64 { slices.Sort(times[way]); return times[way][len(times[way])/2] }
			b.ReportMetric(median("direct"), "direct-s")
			b.ReportMetric(median("cold")/median("direct"), "cold/direct")
			b.ReportMetric(median("rival"), "registry-s")
			b.ReportMetric(median("warm")/median("rival"), "warm/registry")
		})
	}
}

// BenchmarkCrowd has eight nodes pull one cold layer of 1 GiB at once. It reports the origin's
// bytes over the layer's, and the most memory that a node took beyond --memory.
func BenchmarkCrowd(b *testing.B) {
	const size, memory = 1 << 30, 64
	sum := sha256.New()
	_, _ = io.Copy(sum, io.NewSectionReader(pattern{}, 0, size))
	for b.Loop() {
		bucket := newBucket(b)
		registry := testkit.NewOriginFunc(b, func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") != alice {
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
			http.Redirect(w, r, bucket.signLarge("/layer", io.NewSectionReader(pattern{}, 0, size)), http.StatusTemporaryRedirect)
		})
		c := cluster.StartProcesses(b, 8, "--repo", "oci="+registry.URL, "--disk", "1GiB", "--memory", fmt.Sprint(memory, "MiB"))
		var crowd sync.WaitGroup
		for _, n := range c.Nodes {
			crowd.Go(func() {
				r, _ := http.NewRequest(http.MethodGet, fmt.Sprintf("http://%s/v2/app/blobs/sha256:%x", n.Admin.Addresses.Proxy, sum.Sum(nil)), nil)
				r.Header.Set("Authorization", alice)
				resp, err := http.DefaultClient.Do(r)
				if err != nil {
					b.Error(err)
					return
				}
				defer resp.Body.Close()
				if got, err := io.Copy(io.Discard, resp.Body); got != size || err != nil { // The node checks the digest.
					b.Errorf("%s: %d bytes, %v", n.Name, got, err)
				}
			})
		}
		crowd.Wait()
		peak := 0
		for _, n := range c.Nodes {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
			kib, _ := strconv.Atoi(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(string(status))[1])
			peak = max(peak, kib)
		}
		b.ReportMetric(float64(bucket.Sent())/size, "origin/layer")
		b.ReportMetric(float64(peak)/1024-memory, "extra-MiB")
	}
}
