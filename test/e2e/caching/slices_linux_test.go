package caching_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// repeatedBlock is an endless file that repeats a block, whose length is prime so
// that no two slices are alike.
type repeatedBlock []byte

func (block repeatedBlock) ReadAt(p []byte, offset int64) (n int, err error) {
	for n < len(p) {
		n += copy(p[n:], block[(offset+int64(n))%int64(len(block)):])
	}
	return n, nil
}

// BenchmarkColdLargeFile has four clients on four processes download one cold 2 GiB
// file at once, with default settings. It then asks for 1 KiB from within another.
func BenchmarkColdLargeFile(b *testing.B) {
	const size, slice = 2 << 30, 4 << 20
	file := repeatedBlock(testkit.Bytes(10, 1_000_003))
	digest := func(r io.Reader) (uint64, error) {
		h := xxhash.New()
		_, err := io.Copy(h, r)
		return h.Sum64(), err
	}
	want, _ := digest(io.NewSectionReader(file, 0, size))
	o := testkit.NewOrigin(b, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Etag", `"1"`)
		w.Header().Set("Cache-Control", "max-age=3600")
		http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(file, 0, size))
	}))
	c := cluster.StartProcesses(b, 4)
	rounds := 0
	for b.Loop() {
		var wg sync.WaitGroup
		for _, p := range c.Nodes {
			wg.Go(func() {
				resp, err := (&http.Client{Transport: p.Client.Transport, Timeout: 5 * time.Minute}).Get(fmt.Sprint(o.URL, "/", rounds))
				if err != nil {
					b.Error(err)
					return
				}
				defer resp.Body.Close()
				if got, err := digest(resp.Body); err != nil || got != want {
					b.Errorf("%s: wrong bytes, or %v", p.Name, err)
				}
			})
		}
		wg.Wait()
		rounds++
	}
	sent, peak := o.Sent(), 0
	b.ReportMetric(float64(sent)/size/float64(rounds), "origin/size")
	for _, p := range c.Nodes {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
		kib, _ := strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]))
		peak = max(peak, kib)
	}
	b.ReportMetric(float64(peak)/1024, "peak-MiB")
	if r := c.Nodes[0].Get(o.URL+"/other", "Range", fmt.Sprintf("bytes=%d-%d", size/2+100, size/2+1123)); len(r.Body) != 1024 {
		b.Errorf("the range got %d, with %d bytes", r.Status, len(r.Body))
	}
	o.Close() // It waits for the handlers, so that all they sent is counted.
	b.ReportMetric(float64(o.Sent()-sent)/slice, "slices/range")
}
