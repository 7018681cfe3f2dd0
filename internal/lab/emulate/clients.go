package emulate

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
)

const (
	// mostInFlight bounds the requests in progress in one cluster. Up to it,
	// clients keep to the workload's times however slow the answers are.
	mostInFlight = 512
	// requestTimeout is how long a request may take, beyond its modelled delays.
	requestTimeout = time.Minute
	// lateAfter is how far behind its time a request counts as late.
	lateAfter = 100 * time.Millisecond
	// staleSlack allows for Age being counted in whole seconds.
	staleSlack = 2 * time.Second
)

// play sends the workload's requests, each at its time, and waits for the answers.
func (r *run) play(ctx context.Context, sent func()) {
	var clients sync.WaitGroup
	defer clients.Wait()
	// Each request in progress holds a buffer, which is made on first use.
	buffers := make(chan []byte, mostInFlight)
	made := 0
	for q := range r.Workload.Requests {
		if !sleep(ctx, q.At-r.clock.now()) {
			return
		}
		if len(buffers) == 0 && made < mostInFlight {
			made++
			buffers <- make([]byte, 64<<10)
		}
		buffer := <-buffers
		if r.clock.now()-q.At > lateAfter {
			r.late++
		}
		clients.Go(func() {
			r.request(ctx, q, buffer)
			buffers <- buffer
		})
		sent()
	}
}

// request plays one client. If its own node goes down it moves to the next, as a
// browser does with a PAC file; any other error is a failure.
func (r *run) request(ctx context.Context, q workload.Request, buffer []byte) {
	o := r.Workload.Objects[q.Object]
	ctx, cancel := context.WithTimeout(ctx, requestTimeout+r.Network.Origin(0)+2*(r.Network.OriginTransfer(o.Size)+r.Network.PeerTransfer(o.Size)))
	defer cancel()
	began := r.clock.now()
	result := report.Request{At: q.At, Object: int(q.Object), Server: -1}
	err := errNoNode
	for step := range r.members {
		result.Node = (q.Node(len(r.members)) + step) % len(r.members)
		m := r.members[result.Node].Load()
		if m.down.Load() {
			continue
		}
		if err = r.fetch(ctx, m, &result, began, buffer); err == nil || !m.down.Load() {
			break
		}
	}
	result.Latency, result.Failed = r.clock.now()-began, err != nil
	if err != nil {
		r.fault.CompareAndSwap(nil, new(fmt.Errorf("%s through %s: %w", r.site.url(result.Object), nodeName(result.Node), err)))
	}
	r.recorder.Request(result)
}

func (r *run) fetch(ctx context.Context, m *member, result *report.Request, began time.Duration, buffer []byte) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, r.site.url(result.Object), nil)
	if err != nil {
		return err
	}
	resp, err := m.clients.RoundTrip(req)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("the answer was %s", resp.Status)
	}
	o := r.Workload.Objects[result.Object]
	version, err := strconv.Atoi(strings.Trim(resp.Header.Get("Etag"), `"`))
	if err != nil || version < o.Version(began-o.Lifetime-staleSlack) {
		return fmt.Errorf("version %q was served after its lifetime", resp.Header.Get("Etag"))
	}
	outcome := cachestatus.Parse(resp.Header)
	result.Hops, result.Stale = outcome.Hops, version < o.Version(began)
	switch outcome.Source {
	case cachestatus.Local:
		result.Source = report.Local
	case cachestatus.Cluster:
		result.Source = report.Cluster
	default:
		result.Source = report.Origin
	}
	return r.site.content.check(resp.Body, result.Object, version, buffer)
}
