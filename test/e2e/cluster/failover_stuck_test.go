package cluster_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

const (
	stuckTimeout       = 100 * time.Millisecond
	stuckOriginTimeout = 20 * time.Second
)

// stuckPair is a requester and a holder whose heartbeats flow whatever else hangs.
// The tests judge the deadlines that the requester sets, and not the time that passes.
type stuckPair struct {
	t                 *testing.T
	requester, holder *cluster.Node
	// latest is the requester's latest lookup.
	latest atomic.Pointer[stuckLookup]
	// sendLimit, if not zero, is the byte of each reply at which the holder hangs.
	sendLimit atomic.Int64
	diskHangs atomic.Bool
	urls      int
}

func newStuckPair(t *testing.T) *stuckPair {
	p := &stuckPair{t: t}
	c := cluster.Start(t, 2, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.Policy, cfg.OriginTimeout = "home", stuckOriginTimeout },
		Seams: func(i int) seam.Seams {
			return seam.Seams{
				Lookup:  func(cfg *lookup.Config) { cfg.PeerTimeout = stuckTimeout },
				Network: func(real link.Network) link.Network { return stuckNetwork{real, p} },
				Store: func(cfg *store.Config) {
					cfg.Fault = func(bool) error {
						if i == 1 && p.diskHangs.Load() {
							<-t.Context().Done()
						}
						return nil
					}
				},
			}
		},
	})
	p.requester, p.holder = c.Nodes[0], c.Nodes[1]
	return p
}

// getUntil fetches new URLs of the holder's, all of which must arrive, until one's
// lookup is the kind wanted. On a slow machine, others are given up too early.
func (p *stuckPair) getUntil(origin *testkit.Origin, body []byte, before func(url string), wanted func(*stuckLookup) bool) *stuckLookup {
	p.t.Helper()
	testkit.Eventually(p.t, "a lookup meets the fault", func() bool {
		p.urls++
		url := urlHomedAt(&p.requester.Member, fmt.Sprint(origin.URL, "/", p.urls), "n1")
		before(url)
		p.latest.Store(nil)
		got, err := testkit.Fetch(p.requester.Client, http.MethodGet, url)
		if err != nil || !bytes.Equal(got.Body, body) {
			p.t.Fatalf("status %d with %d bytes, %v", got.Status, len(got.Body), err)
		}
		return p.latest.Load() != nil && wanted(p.latest.Load())
	})
	return p.latest.Load()
}

type stuckNetwork struct {
	link.Network
	pair *stuckPair
}

// View leaves out the round trips, which would add to the deadlines.
func (n stuckNetwork) View() *ring.View {
	v := *n.Network.View()
	v.Peers = slices.Clone(v.Peers)
	for i := range v.Peers {
		v.Peers[i].RTT = 0
	}
	return &v
}

func (n stuckNetwork) Open(ctx context.Context, peer, service string) (link.Stream, error) {
	s, err := n.Network.Open(ctx, peer, service)
	if err != nil || service != wire.Lookup || n.View().Self.Name != "n0" {
		return s, err
	}
	l := &stuckLookup{Stream: s}
	n.pair.latest.Store(l)
	return l, nil
}

func (n stuckNetwork) Handle(service string, h link.Handler) {
	n.Network.Handle(service, func(ctx context.Context, from string, s link.Stream) error {
		if limit := n.pair.sendLimit.Load(); limit != 0 && service == wire.Lookup {
			s = &stuckReply{s, limit - 1}
		}
		return h(ctx, from, s)
	})
}

// stuckReply sends so many bytes, and then hangs until the requester gives up.
type stuckReply struct {
	link.Stream
	left int64
}

func (s *stuckReply) Write(p []byte) (n int, err error) {
	if s.left > 0 {
		n, err = s.Stream.Write(p[:min(int64(len(p)), s.left)])
	}
	if s.left -= int64(n); err == nil && n < len(p) {
		_, _ = io.Copy(io.Discard, s.Stream)
		err = io.ErrClosedPipe
	}
	return n, err
}

// stuckLookup is the requester's end of a lookup.
type stuckLookup struct {
	link.Stream
	deadline time.Time
	// allowed is how far off the latest deadline was when it was set.
	allowed, deadlines, received atomic.Int64
	expired, ended               atomic.Bool
}

// SetDeadline spares the tests any long wait.
func (l *stuckLookup) SetDeadline(t time.Time) error {
	if l.deadline = t; !t.IsZero() {
		l.deadlines.Add(1)
		l.allowed.Store(int64(time.Until(t)))
		l.deadline = time.Now().Add(min(time.Until(t), 10*stuckTimeout))
	}
	return l.Stream.SetDeadline(l.deadline)
}

func (l *stuckLookup) Read(p []byte) (int, error) {
	n, err := l.Stream.Read(p)
	l.received.Add(int64(n))
	l.expired.Store(err != nil && !time.Now().Before(l.deadline))
	return n, err
}

func (l *stuckLookup) Reset() {
	l.ended.Store(true)
	l.Stream.Reset()
}

func (l *stuckLookup) Release() {
	l.ended.Store(true)
	l.Stream.Release()
}

func (l *stuckLookup) wantAllowed(t *testing.T, most time.Duration) {
	t.Helper()
	if got := time.Duration(l.allowed.Load()); got > most {
		t.Errorf("the holder was allowed a silence of %v; want at most %v", got, most)
	}
}

// newDelayedOrigin answers once the requester's lookup has set so many deadlines, one at
// its start and one for each notice, or has ended.
func newDelayedOrigin(p *stuckPair, body []byte, deadlines int64, then func()) *testkit.Origin {
	return testkit.NewOrigin(p.t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for l := p.latest.Load(); l != nil && l.deadlines.Load() < deadlines && !l.ended.Load() && r.Context().Err() == nil; {
			time.Sleep(time.Millisecond)
		}
		then()
		testkit.Cacheable(body, time.Hour).ServeHTTP(w, r)
	}))
}

func TestFailoverSilentHolderIsSkipped(t *testing.T) {
	t.Parallel()
	p, body := newStuckPair(t), []byte("answered")
	p.sendLimit.Store(1)
	origin := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	p.getUntil(origin, body, func(string) {}, func(l *stuckLookup) bool { return l.expired.Load() }).wantAllowed(t, stuckTimeout)
}

func TestFailoverHolderThatWaitsForTheOriginIsWaitedFor(t *testing.T) {
	t.Parallel()
	p, body := newStuckPair(t), []byte("answered")
	const outlasting = 14 // notices that take longer than any one silence may
	p.getUntil(newDelayedOrigin(p, body, outlasting, func() {}), body, func(string) {}, func(l *stuckLookup) bool {
		return l.deadlines.Load() >= outlasting && !l.expired.Load()
	})
}

func TestFailoverHolderWhoseDiskHangsIsSkipped(t *testing.T) {
	t.Parallel()
	p, body := newStuckPair(t), []byte("answered")
	origin := newDelayedOrigin(p, body, 2, func() { p.diskHangs.Store(true) })
	p.getUntil(origin, body, func(string) {}, func(l *stuckLookup) bool {
		return l.expired.Load() && l.received.Load() > 0
	}).wantAllowed(t, 10*stuckTimeout)
}

func TestFailoverHolderThatHangsInABodyIsSkipped(t *testing.T) {
	t.Parallel()
	body := testkit.Bytes(3, 200<<10)
	origin := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	midway := func(l *stuckLookup) bool { return l.expired.Load() && l.received.Load() > 50<<10 }
	p := newStuckPair(t)
	p.sendLimit.Store(100 << 10)
	p.getUntil(origin, body, func(string) {}, midway).wantAllowed(t, 10*stuckTimeout+stuckOriginTimeout)
	stored := func(url string) { p.holder.Get(url) }
	p.getUntil(origin, body, stored, midway).wantAllowed(t, 10*stuckTimeout)
}
