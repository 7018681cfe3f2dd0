package caching_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"sync"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// pacedOrigin is a distance away, and sends at a rate for each connection or for all together.
type pacedOrigin struct {
	file   http.Handler
	delay  time.Duration
	rate   rate.Limit
	shared *rate.Limiter
}

const pacedPiece = 32 << 10

type pacedWriter struct {
	http.ResponseWriter
	r       *http.Request
	limiter *rate.Limiter
}

func (w pacedWriter) Write(p []byte) (int, error) {
	if err := w.limiter.WaitN(w.r.Context(), len(p)); err != nil {
		return 0, err
	}
	return w.ResponseWriter.Write(p)
}

func (o *pacedOrigin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	time.Sleep(o.delay)
	limiter := o.shared
	if limiter == nil {
		limiter = rate.NewLimiter(o.rate, 4*pacedPiece)
	}
	o.file.ServeHTTP(pacedWriter{w, r, limiter}, r)
}

// The client is slower than the link's life, whether the file is cold or its start is stored.
func TestALinkThatExpiresDuringTheDownload(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, cluster.Options{Configure: func(_ int, cfg *node.Config) {
		cfg.Policy, cfg.Rules = "home", []node.Rule{{Path: "/*", DropQuery: []string{"Signature"}}}
	}})
	body := testkit.Bytes(13, 64<<20)
	file := testkit.Cacheable(body, time.Hour)
	var expired sync.Map
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		if _, is := expired.Load(r.URL.String()); is {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		expired.Store(r.URL.String(), true)
		file.ServeHTTP(w, r)
	})
	wantRange(t, c.Nodes[0], o.URL+"/begun?Signature=0", body, 0, 48<<20)
	for _, path := range []string{"/cold", "/begun"} {
		before := o.Total()
		resp, err := c.NonHome(o.URL + path).Client.Get(o.URL + path + "?Signature=1")
		if err != nil {
			t.Fatal(err)
		}
		testkit.Eventually(t, "the origin is asked before the client reads", func() bool { return o.Total() > before })
		got, err := io.ReadAll(resp.Body)
		// On a slow machine the node tries a second connection, once, and is refused.
		if _ = resp.Body.Close(); err != nil || !bytes.Equal(got, body) || o.Total() > before+2 {
			t.Errorf("%s: %d bytes, %v, and %d requests", path, len(got), err, o.Total()-before)
		}
	}
}

// BenchmarkDistantOrigin compares a cold 128 MiB download with going direct, from an origin
// 150 ms away that sends 12 MB/s on each connection, or in all.
func BenchmarkDistantOrigin(b *testing.B) {
	const pace = 12e6
	body := testkit.Bytes(14, 128<<20)
	for _, limit := range []string{"each", "all"} {
		b.Run(limit, func(b *testing.B) {
			paced := &pacedOrigin{file: testkit.Cacheable(body, time.Hour), delay: 150 * time.Millisecond, rate: pace}
			if limit == "all" {
				paced.shared = rate.NewLimiter(pace, 4*pacedPiece)
			}
			o, c := testkit.NewOrigin(b, paced), cluster.StartProcesses(b, 3)
			took := func(client *http.Client) float64 {
				began := time.Now()
				resp, err := client.Get(fmt.Sprint(o.URL, "/", began.UnixNano()))
				if err != nil {
					b.Fatal(err)
				}
				defer resp.Body.Close()
				if n, err := io.Copy(io.Discard, resp.Body); err != nil || n != int64(len(body)) {
					b.Fatalf("%d bytes, %v", n, err)
				}
				return time.Since(began).Seconds()
			}
			for b.Loop() {
				through := took(c.Nodes[0].Client)
				b.ReportMetric(float64(o.Sent())/float64(len(body)), "origin/size")
				b.ReportMetric(float64(o.Total()), "requests")
				b.ReportMetric(through/took(testkit.Client(b, "")), "time/direct")
			}
		})
	}
}
