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
	"syscall"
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

// BenchmarkPull times skopeo on an image of 64 MiB, at several speeds of the uplink in Mbit/s:
// directly, through a lone node and one of three, and from docker-registry as a pull-through
// cache. It reports ratios of medians.
func BenchmarkPull(b *testing.B) {
	for _, mbits := range []int{200, 1000, 0} {
		b.Run(fmt.Sprint("uplink=", mbits), func(b *testing.B) {
			registry := startRegistry(b, "")
			upstream := registry
			if mbits > 0 {
				upstream = behindUplink(b, registry, rate.Limit(mbits*1e6/8))
			}
			start := func(n int) string {
				return cluster.StartProcesses(b, n, "--repo", "oci="+upstream).Nodes[0].Admin.Addresses.Proxy
			}
			caches := [][2]string{{"registry", startRegistry(b, "proxy: {remoteurl: '"+upstream+"'}")}, {"1", start(1)}, {"3", start(3)}}
			m, times, round := newMachine(b), map[string][]float64{}, 0
			pull := func(what, from string) {
				_ = os.RemoveAll(m.path("image"))
				syscall.Sync() // So that no pull pays for writing out the last one's files.
				began := time.Now()
				if out, err := skopeo(m, "copy", "--src-tls-verify=false", fmt.Sprintf("docker://%s/app%d:v1", strings.TrimPrefix(from, "http://"), round), "dir:"+m.path("image")); err != nil {
					b.Fatalf("%s: %v\n%s", what, err, out)
				}
				times[what] = append(times[what], time.Since(began).Seconds())
			}
			for b.Loop() {
				round++
				push(b, registry, fmt.Sprint("app", round), testkit.Bytes(uint64(round), 64<<20))
				pull("direct", upstream)
				for _, state := range []string{"cold", "warm", "warm", "warm"} {
					for _, cache := range caches {
						pull(state+cache[0], cache[1])
					}
				}
			}
			median := func(what string) float64 { slices.Sort(times[what]); return times[what][len(times[what])/2] }
			b.ReportMetric(median("direct"), "direct-s")
			b.ReportMetric(median("warmregistry"), "warmregistry-s")
			for _, cache := range caches {
				b.ReportMetric(median("cold"+cache[0])/median("direct"), "cold"+cache[0]+"/direct")
			}
			for _, cache := range caches[1:] {
				b.ReportMetric(median("warm"+cache[0])/median("warmregistry"), "warm"+cache[0]+"/registry")
			}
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
