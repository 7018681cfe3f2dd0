package emulate

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/lab/netmodel"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
)

// clock is the time of a run. It stands at zero until the first request.
type clock struct{ start atomic.Pointer[time.Time] }

func (c *clock) begin() { c.start.Store(new(time.Now())) }

func (c *clock) now() time.Duration {
	if start := c.start.Load(); start != nil {
		return time.Since(*start)
	}
	return 0
}

// sleep waits for d, and reports false if the context ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		timer := time.NewTimer(d)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// site is the origin of one cluster: a distant server that counts its requests.
type site struct {
	content  *content
	network  *netmodel.Network
	uplink   *netmodel.Uplink
	clock    *clock
	recorder *report.Recorder
	server   *http.Server
	started  time.Time
	// root is the URL of the site, without the final slash.
	root string
}

func (s *site) start() error {
	listener, err := net.Listen("tcp", loopback)
	if err != nil {
		return fmt.Errorf("starting the origin: %w", err)
	}
	s.uplink, s.started = s.network.Uplink(), time.Now()
	s.root = "http://" + listener.Addr().String()
	s.server = &http.Server{Handler: s, ReadHeaderTimeout: time.Minute}
	go func() { _ = s.server.Serve(listener) }()
	return nil
}

func (s *site) url(object int) string { return s.root + s.content.paths[object] }

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	path := (&url.URL{Path: r.URL.Path}).EscapedPath()
	object, ok := s.content.indexes[path]
	if !ok {
		object, ok = s.content.indexes[path+"index.html"]
	}
	if !ok {
		http.NotFound(w, r)
		return
	}
	arrived := s.clock.now()
	out := &pacedWriter{ResponseWriter: w, ctx: r.Context(), uplink: s.uplink, epoch: s.started}
	defer func() { s.recorder.OriginFetch(arrived, object, out.sent) }()
	sleep(r.Context(), s.network.Origin(0))

	o := s.content.w.Objects[object]
	version := o.Version(s.clock.now())
	body, err := s.content.open(object, version)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	defer func() { _ = body.Close() }()
	w.Header().Set("Cache-Control", fmt.Sprintf("max-age=%.0f", o.Lifetime.Seconds()))
	w.Header().Set("Content-Type", s.content.mediaType(object))
	w.Header().Set("Etag", fmt.Sprintf(`"%d"`, version))
	http.ServeContent(out, r, "", time.Time{}, body)
}

// pacedWriter counts a body and sends it at the rate of the origin's link.
type pacedWriter struct {
	http.ResponseWriter
	ctx    context.Context
	uplink *netmodel.Uplink
	epoch  time.Time
	sent   int64
}

func (w *pacedWriter) Write(p []byte) (int, error) {
	now := time.Since(w.epoch)
	sleep(w.ctx, w.uplink.Queue(now, int64(len(p)))-now)
	n, err := w.ResponseWriter.Write(p)
	w.sent += int64(n)
	return n, err
}
