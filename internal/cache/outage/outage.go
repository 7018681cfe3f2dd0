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
	maxOrigins, maxPaths = 256, 64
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
	// paths are the pages that are left alone, and until when, even if the rest of the origin is well.
	paths map[string]time.Time
	// wanted is when a stale copy was last served, while a probe runs.
	wanted  time.Time
	probing bool
	// well says that it has answered since.
	well bool
}

func (s *state) expired(now time.Time) bool {
	maps.DeleteFunc(s.paths, func(_ string, until time.Time) bool { return now.After(until) })
	return len(s.paths) == 0 && (s.well || now.Sub(s.seen) > memory && now.After(s.rest))
}

func (s *state) restPath(u *url.URL, rest time.Duration) {
	if _, known := s.paths[u.Path]; known || len(s.paths) < maxPaths {
		s.paths[strings.Clone(u.Path)] = time.Now().Add(min(rest, maxRest))
	}
}

// recover records that the origin has answered, though some pages may still rest.
func (s *state) recover() {
	s.well, s.failures, s.rest, s.shared, s.sharedRest = true, 0, time.Time{}, time.Time{}, time.Time{}
}

// Config is what a Tracker works with.
type Config struct {
	Network link.Network
	// Offline prefers a stale copy to a request that is likely to fail.
	Offline bool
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
		s = &state{Outage: Outage{Origin: name}, paths: map[string]time.Time{}}
		t.origins[name] = s
		t.size.Store(int32(len(t.origins)))
	}
	s.seen = time.Now()
	return s
}

func (s *state) declare(kind Kind, rest time.Duration) {
	if s.well = false; s.Kind == "" {
		s.Since = s.seen
	}
	if until := s.seen.Add(min(rest, maxRest)); until.After(s.rest) {
		s.Kind, s.rest = kind, until
	}
}

// Observe takes the outcome of a request to an origin.
func (t *Tracker) Observe(u *url.URL, sender httpcache.Sender, resp *http.Response, err error) {
	kind, rest := classify(resp, err)
	if kind == "" && (err != nil || t.size.Load() == 0) || rest > 0 && !sender.Anonymous() && !t.cfg.Offline {
		return // That may be one user's quota.
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if kind == "" {
		if s := t.find(nameOf(u)); s != nil {
			if delete(s.paths, u.Path); s.Kind != "" && !s.well {
				t.tell(news{Origin: s.Origin})
			}
			s.recover()
		}
		return
	}
	s := t.track(nameOf(u))
	if s.failures++; kind == Failing && rest == 0 && s.failures < strikes {
		return
	}
	matters := rest > 0
	if matters {
		// One page's limit is not yet the origin's.
		if s.restPath(u, rest); len(s.paths) < 2 && !t.cfg.Offline {
			rest = 0
		}
	}
	s.declare(kind, rest)
	t.share(s, matters)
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
	if s == nil {
		return false, false
	}
	_, resting = s.paths[u.Path]
	return resting || s.Kind != "" && !s.well, resting || time.Now().Before(s.rest)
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
