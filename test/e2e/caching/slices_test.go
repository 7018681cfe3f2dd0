package caching_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func wantRange(t *testing.T, n *cluster.Node, url string, body []byte, start, end int) {
	t.Helper()
	testkit.WantReply(t, n.Get(url, "Range", fmt.Sprintf("bytes=%d-%d", start, end-1)), 206, string(body[start:end]))
}

func TestACopyThatIsNotKeptNeedsNoSpool(t *testing.T) {
	var written atomic.Int32
	c := cluster.Start(t, 2, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" },
		Seams: func(i int) (s seam.Seams) {
			s.Store = func(cfg *store.Config) {
				cfg.Fault = func(grows bool) error {
					if grows && i == 0 {
						written.Add(1)
					}
					return nil
				}
			}
			return s
		},
	})
	body := testkit.Bytes(8, 2<<20)
	o := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	url := o.URL + "/a"
	for c.Home(url) != 1 {
		url += "a"
	}
	c.Nodes[1].Get(url)
	before := written.Load()
	testkit.WantReply(t, c.Nodes[0].Get(url), 200, string(body))
	wantRange(t, c.Nodes[0], url, body, 1<<20, 1<<20+100)
	if testkit.WantRequests(t, o, 1); written.Load() != before {
		t.Error("the body was written to the disk on its way through")
	}
}

func TestSlicesAndObjectsAreServedWhenTheDisksFill(t *testing.T) {
	var full atomic.Bool
	c := cluster.Start(t, 3, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.Memory = 1 << 20 },
		Seams: func(i int) seam.Seams {
			s := cluster.SmallSlices(i)
			s.Store = func(cfg *store.Config) {
				cfg.Fault = func(grows bool) error {
					if grows && full.Load() {
						return io.ErrShortWrite
					}
					return nil
				}
			}
			return s
		},
	})
	body := testkit.Bytes(7, 5<<20)
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/midway" {
			testkit.Cacheable(body, time.Hour).ServeHTTP(w, r)
			return
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = w.Write(body[:len(body)/2])
		full.Store(true)
		_, _ = w.Write(body[len(body)/2:])
	})
	for _, path := range []string{"/midway", "/sliced"} {
		for _, r := range getConcurrently(t, c, 6, o.URL+path) {
			testkit.WantReply(t, r, 200, string(body))
		}
	}
}

func TestTimeoutsCountIdleness(t *testing.T) {
	const timeout, pieces = 1500 * time.Millisecond, 30
	c := cluster.Start(t, 2, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.OriginTimeout, cfg.ClientTimeout = timeout, timeout }})
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		pace := time.NewTicker(2 * timeout / pieces)
		defer pace.Stop()
		for range pieces {
			_, _ = io.WriteString(w, ".")
			w.(http.Flusher).Flush()
			<-pace.C
		}
	})
	testkit.WantReply(t, c.NonHome(o.URL+"/slow").Get(o.URL+"/slow"), 200, string(bytes.Repeat([]byte("."), pieces)))
}
