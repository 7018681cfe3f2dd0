// Package failover spreads the requests for one origin over others that hold the same
// files. Everything is named and stored by the first of them, so the cache never knows.
package failover

import (
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// rest is how long a member that failed goes to the back.
const rest = 30 * time.Second

// Set is a node's pools. The zero Set has none.
type Set []pool

type pool []*member

type member struct {
	base string
	// failed is when it last did, in Unix nanoseconds.
	failed atomic.Int64
}

// New makes a Set of lists of URLs, which have no default port and no final slash.
func New(lists [][]*url.URL) (s Set) {
	for _, list := range lists {
		var p pool
		for _, u := range list {
			p = append(p, &member{base: u.String()})
		}
		if len(p) > 1 {
			s = append(s, p)
		}
	}
	slices.SortStableFunc(s, func(a, b pool) int { return len(b[0].base) - len(a[0].base) })
	return s
}

// below returns what follows the member's base in a URL.
func (m *member) below(u *url.URL) (string, bool) {
	rest, ok := strings.CutPrefix(httpcache.Key(u, u.RawQuery), m.base)
	return rest, ok && (rest == "" || rest[0] == '/' || rest[0] == '?')
}

func (s Set) find(u *url.URL) (pool, string) {
	for _, p := range s {
		if rest, ok := p[0].below(u); ok {
			return p, rest
		}
	}
	return nil, ""
}

// Covers reports whether a URL can be had from more than its own host.
func (s Set) Covers(u *url.URL) bool {
	p, _ := s.find(u)
	return p != nil
}

// RoundTrip sends a GET or HEAD to each member in turn, until one is in service. Any other
// request goes where it was sent.
func (s Set) RoundTrip(r *http.Request, c *origin.Client) (resp *http.Response, source netip.Addr, err error) {
	p, path := s.find(r.URL)
	if p == nil || r.Method != http.MethodGet && r.Method != http.MethodHead || r.ContentLength != 0 {
		return c.RoundTrip(r)
	}
	var ready, resting pool
	for _, m := range p {
		if time.Since(time.Unix(0, m.failed.Load())) < rest {
			resting = append(resting, m)
		} else {
			ready = append(ready, m)
		}
	}
	for _, m := range append(ready, resting...) {
		if resp != nil {
			_ = resp.Body.Close()
		}
		attempt := *r
		if attempt.URL, err = rawurl.Parse(m.base + path); err != nil {
			return nil, source, origin.Classify(err)
		}
		attempt.Host = ""
		if resp, source, err = c.RoundTrip(&attempt); r.Context().Err() != nil {
			break
		}
		if err == nil && !httpcache.Failure(resp.StatusCode) {
			m.failed.Store(0)
			p.relocate(resp.Header, m, attempt.URL)
			break
		}
		m.failed.Store(time.Now().UnixNano())
	}
	return resp, source, err
}

// relocate makes a member's redirect mean the same from the first.
func (p pool) relocate(h http.Header, m *member, asked *url.URL) {
	to, err := asked.Parse(h.Get("Location"))
	if m == p[0] || h["Location"] == nil || err != nil {
		return
	}
	if rest, ok := m.below(to); ok {
		h.Set("Location", p[0].base+rest)
	} else {
		h.Set("Location", to.String())
	}
}
