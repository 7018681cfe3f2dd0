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

func TestSlices(t *testing.T) {
	c := cluster.Start(t, 4, cluster.Options{Seams: cluster.SmallSlices, Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" }})
	body := testkit.Bytes(4, 40*cluster.SliceSize+17)
	file := testkit.Cacheable(body, time.Hour)

	t.Run("a file spreads over the cluster and each slice is fetched once", func(t *testing.T) {
		o := testkit.NewOrigin(t, file)
		for _, r := range getConcurrently(t, c, 4, o.URL+"/big") {
			testkit.WantReply(t, r, 200, string(body))
		}
		testkit.WantRequests(t, o, 1+41)
		for _, n := range c.Nodes {
			if held := n.Parts.Store.Stats().Bytes; held == 0 || held > int64(len(body))*3/4 {
				t.Errorf("%s holds %d of %d bytes", n.Name, held, len(body))
			}
		}
	})
	t.Run("a range fetches only its slices", func(t *testing.T) {
		o := testkit.NewOrigin(t, file)
		for _, n := range c.Nodes {
			wantRange(t, n, o.URL+"/range", body, 20*cluster.SliceSize+5, 20*cluster.SliceSize+1029)
		}
		if testkit.WantRequests(t, o, 2); o.Sent() > 2*cluster.SliceSize {
			t.Errorf("the origin sent %d bytes", o.Sent())
		}
		wantRange(t, c.Nodes[0], o.URL+"/range", body, 19*cluster.SliceSize-1, len(body))
	})
	t.Run("an origin that ignores ranges sends the file once", func(t *testing.T) {
		o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
			r.Header.Del("Range")
			file.ServeHTTP(w, r)
		})
		for i, n := range c.Nodes {
			wantRange(t, n, o.URL+"/whole", body, i*9*cluster.SliceSize, i*9*cluster.SliceSize+100)
		}
		testkit.WantRequests(t, o, 1)
		// It claims to serve ranges, which a plain request can't find out at once.
		testkit.WantReply(t, c.Nodes[0].Get(o.URL+"/claims"), 200, string(body))
		before := o.Total()
		testkit.WantReply(t, c.Nodes[1].Get(o.URL+"/claims"), 200, string(body))
		testkit.WantRequests(t, o, before)
	})
	t.Run("without a strong validator the file is kept whole", func(t *testing.T) {
		o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Etag", `W/"weak"`)
			w.Header().Set("Cache-Control", "max-age=3600")
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
		})
		wantRange(t, c.Nodes[0], o.URL+"/weak", body, 7*cluster.SliceSize, 9*cluster.SliceSize)
		before := o.Total()
		wantRange(t, c.Nodes[1], o.URL+"/weak", body, 0, 100)
		testkit.WantRequests(t, o, before+1) // The file isn't probed again.
		before++
		for _, n := range c.Nodes {
			testkit.WantReply(t, n.Get(o.URL+"/weak"), 200, string(body))
			wantRange(t, n, o.URL+"/weak", body, 7*cluster.SliceSize, 9*cluster.SliceSize)
		}
		testkit.WantRequests(t, o, before+1)
	})
	t.Run("an origin that compresses without Vary is asked for plain slices", func(t *testing.T) {
		o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Accept-Encoding") != "gzip" {
				file.ServeHTTP(w, r)
				return
			}
			w.Header().Set("Content-Encoding", "gzip")
			_, _ = io.WriteString(w, "other bytes")
		})
		wantRange(t, c.Nodes[0], o.URL+"/log", body, 0, 100)
		testkit.WantReply(t, c.Nodes[1].Get(o.URL+"/log", "Accept-Encoding", "gzip", "Range", fmt.Sprint("bytes=0-", 2*cluster.SliceSize-1)), 206, string(body[:2*cluster.SliceSize]))
	})
	t.Run("a file that is gone or replaced breaks one download only", func(t *testing.T) {
		for _, status := range []int{http.StatusNotFound, http.StatusFound, http.StatusOK} {
			var gone atomic.Bool
			o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
				if !gone.Load() {
					file.ServeHTTP(w, r)
					return
				}
				w.Header().Set("Cache-Control", "no-store")
				w.WriteHeader(status)
			})
			url := fmt.Sprint(o.URL, "/gone/", status)
			n := c.Nodes[c.Home(url)]
			wantRange(t, n, url, body, 0, 100)
			gone.Store(true)
			if r, err := testkit.Fetch(n.Client, http.MethodGet, url); err == nil && len(r.Body) > 0 {
				t.Errorf("%d bytes came of a file that is gone", len(r.Body))
			}
			testkit.WantReply(t, n.Get(url), status, "")
		}
	})
	t.Run("versions never mix", func(t *testing.T) {
		other := testkit.Bytes(5, len(body))
		var changed atomic.Bool
		o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
			if changed.Load() {
				testkit.Cacheable(other, time.Hour).ServeHTTP(w, r)
			} else {
				file.ServeHTTP(w, r)
			}
		})
		wantRange(t, c.Nodes[0], o.URL+"/begun", body, 0, 2*cluster.SliceSize)
		wantRange(t, c.Nodes[0], o.URL+"/unbegun", body, 5*cluster.SliceSize, 6*cluster.SliceSize)
		changed.Store(true)
		resp, err := c.Nodes[1].Client.Get(o.URL + "/begun")
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		if got, err := io.ReadAll(resp.Body); err == nil || !bytes.HasPrefix(body, got) {
			t.Errorf("a download across the change gave %d bytes and %v", len(got), err)
		}
		testkit.WantReply(t, c.Nodes[1].Get(o.URL+"/begun"), 200, string(other))
		testkit.WantReply(t, c.Nodes[1].Get(o.URL+"/unbegun"), 200, string(other))
	})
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

func TestSlicesOfAFileLargerThanAnyDisk(t *testing.T) {
	c := cluster.Start(t, 4, cluster.Options{Seams: cluster.SmallSlices, Configure: func(_ int, cfg *node.Config) { cfg.Disk, cfg.Memory = 6<<20, 1<<20 }})
	body := testkit.Bytes(6, 8<<20)
	o := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	testkit.WantReply(t, c.Nodes[0].Get(o.URL+"/large"), 200, string(body))
	before := o.Total()
	testkit.WantReply(t, c.Nodes[1].Get(o.URL+"/large"), 200, string(body))
	testkit.WantRequests(t, o, before)

	// With no length and no validator it can't be sliced, and outgrows the room midway.
	endless := testkit.NewOriginFunc(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = w.Write(body)
	})
	for _, r := range getConcurrently(t, c, 6, endless.URL+"/endless") {
		testkit.WantReply(t, r, 200, string(body))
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

func TestOffline(t *testing.T) {
	c := cluster.Start(t, 2, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Offline = true }})
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "no-cache, must-revalidate")
		w.Header().Set("Etag", `"1"`)
		_, _ = io.WriteString(w, "kept")
	})
	url := o.URL + "/offline"
	c.Nodes[c.Home(url)].Get(url)
	o.Close()
	for _, n := range c.Nodes {
		testkit.WantReply(t, n.Get(url, "Cache-Control", "no-cache"), 200, "kept")
	}
}
