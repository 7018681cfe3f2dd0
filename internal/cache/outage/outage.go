// Package outage is what a cluster knows of origins that are down or limiting its
// requests. That only ever shortens the wait of a request for which there is a stale
// copy. One that has none goes to the origin, as it would without a cache.
package outage

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// Kind is how an origin fails. The values travel between nodes.
type Kind string

// The kinds of outage.
const (
	Unreachable Kind = "unreachable"
	Silent      Kind = "silent"
	Failing     Kind = "failing" // replies break, or are 5xx
	RateLimited Kind = "rate-limited"
)

const (
	maxOrigins = 256
	// strikes is how many failed replies in a row make an outage, since one may be the page's own.
	strikes = 3
	// memory is how long an outage is remembered after its last sign.
	memory = time.Minute
	// An origin is left alone for limitedRest after a 429 with no Retry-After, and never
	// for longer than maxRest.
	limitedRest, maxRest = 10 * time.Second, time.Hour
)

// Outage is one origin's.
type Outage struct {
	// Origin is a scheme and a host.
	Origin string `json:"origin"`
	Kind   Kind   `json:"kind"`
	// Since is when this node learnt of it.
	Since time.Time `json:"since"`
}

type state struct {
	Outage
	// Until rest no request is made that a stale copy can answer.
	rest, seen time.Time
	// shared is when the peers were last told, and sharedRest the rest that they were told of.
	shared, sharedRest time.Time
	failures           int
	// wanted is when a stale copy was last served, while a probe runs.
	wanted  time.Time
	probing bool
}

func (s *state) expired(now time.Time) bool { return now.Sub(s.seen) > memory && now.After(s.rest) }

// Config is what a Tracker works with.
type Config struct {
	Network link.Network
	// Believes reports whether peers are taken at their word.
	Believes func() bool
	// Probe sends a HEAD, whose outcome it gives to Observe.
	Probe func(ctx context.Context, u *url.URL)
	// Spawn runs f in the background, unless the node is stopping.
	Spawn func(f func()) bool
}

// Tracker holds one node's view.
type Tracker struct {
	cfg      Config
	ctx      context.Context
	everyone *link.Gatherer[news, struct{}]
	// size lets the usual case, of no trouble, pass without the lock.
	size atomic.Int32

	mu      sync.Mutex
	origins map[string]*state
}

// New makes a Tracker whose probes end with ctx.
func New(ctx context.Context, cfg Config) *Tracker {
	t := &Tracker{cfg: cfg, ctx: ctx, origins: map[string]*state{}}
	t.everyone = link.NewGatherer(cfg.Network, "outage/1", t.hear)
	return t
}

func nameOf(u *url.URL) string {
	return strings.TrimSuffix(httpcache.Key(&url.URL{Scheme: u.Scheme, Host: u.Host}, ""), "/")
}

// find returns an origin's state, or nil. The caller holds the lock.
func (t *Tracker) find(name string) *state {
	s := t.origins[name]
	if s != nil && s.expired(time.Now()) {
		t.forget(name)
		return nil
	}
	return s
}

func (t *Tracker) forget(name string) {
	delete(t.origins, name)
	t.size.Store(int32(len(t.origins)))
}

// track returns an origin's state, after a new sign of trouble.
func (t *Tracker) track(name string) *state {
	s := t.find(name)
	if s == nil {
		if len(t.origins) >= maxOrigins {
			t.forget(slices.MinFunc(slices.Collect(maps.Values(t.origins)), func(a, b *state) int { return a.seen.Compare(b.seen) }).Origin)
		}
		s = &state{Outage: Outage{Origin: name}}
		t.origins[name] = s
		t.size.Store(int32(len(t.origins)))
	}
	s.seen = time.Now()
	return s
}

func (s *state) declare(kind Kind, rest time.Duration) {
	if s.Kind == "" {
		s.Since = s.seen
	}
	if until := s.seen.Add(min(rest, maxRest)); until.After(s.rest) {
		s.Kind, s.rest = kind, until
	}
}

// Observe takes the outcome of a request to an origin.
func (t *Tracker) Observe(u *url.URL, resp *http.Response, err error) {
	kind, rest := classify(resp, err)
	if kind == "" && (err != nil || t.size.Load() == 0) {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if kind != "" {
		s := t.track(nameOf(u))
		if s.failures++; kind != Failing || rest > 0 || s.failures >= strikes {
			s.declare(kind, rest)
			t.share(s, rest > 0)
		}
	} else if s := t.find(nameOf(u)); s != nil && (s.Kind != RateLimited || time.Now().After(s.rest)) {
		// Another client's quota, or another path's, doesn't lift a limit early.
		if t.forget(s.Origin); s.Kind != "" {
			t.tell(news{Origin: s.Origin})
		}
	}
}

func classify(resp *http.Response, err error) (kind Kind, rest time.Duration) {
	switch {
	case err != nil:
		return map[origin.Kind]Kind{origin.Connect: Unreachable, origin.Timeout: Silent, origin.Broken: Failing, origin.Upstream: Failing}[origin.Classify(err).Kind], 0
	case resp.StatusCode == http.StatusTooManyRequests:
		return RateLimited, cmp.Or(httpcache.RetryAfter(resp.Header), limitedRest)
	case httpcache.Failure(resp.StatusCode):
		return Failing, httpcache.RetryAfter(resp.Header)
	}
	return "", 0
}

// Check reports whether a URL's origin is in an outage, and whether it is to be left alone.
func (t *Tracker) Check(u *url.URL) (out, resting bool) {
	if t.size.Load() == 0 {
		return false, false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.find(nameOf(u))
	return s != nil && s.Kind != "", s != nil && time.Now().Before(s.rest)
}

// List returns the outages, by name.
func (t *Tracker) List() (outages []Outage) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(t.origins)) {
		if s := t.find(name); s != nil && s.Kind != "" {
			outages = append(outages, s.Outage)
		}
	}
	return outages
}
