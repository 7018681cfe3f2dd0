// Package gateway serves allowed sites under the cluster's own domain, to
// browsers with no proxy setting. It shares the proxy's cached objects, and
// rewrites links on the way out, so that what is stored stays the origin's.
package gateway

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/edge/gateway/rewrite"
)

// Config sets up a Gateway.
type Config struct {
	Domain string
	// Allow holds hostmatch patterns for the sites that are served.
	Allow []string
	// Except lists names in the domain that are something else's, such as a mirror's.
	Except []string
	// Rate is the requests a second for each client. Zero is no limit.
	Rate float64
}

// Fetch gets a reply from the cache for a request with an absolute URL.
type Fetch = func(*http.Request) (*lookup.Response, error)

// Gateway is safe for concurrent use.
type Gateway struct {
	domain  string
	except  []string
	sites   atomic.Pointer[sites]
	clients *limiter

	rewritten, refused, limited atomic.Int64
}

// sites is one setting of what is served. It is never changed.
type sites struct {
	suffix   string // a dot and the domain
	except   []string
	patterns []string
	allow    *hostmatch.Set
	// revision is equal wherever links are rewritten alike, and goes into ETags.
	revision string
}

// New checks the settings and makes a Gateway.
func New(cfg Config) (*Gateway, error) {
	domain, err := parseDomain(cfg.Domain)
	if err != nil {
		return nil, err
	}
	g := &Gateway{domain: domain, except: cfg.Except}
	if g.clients, err = newLimiter(cfg.Rate); err != nil {
		return nil, err
	}
	if err := g.SetAllow(cfg.Allow); err != nil {
		return nil, err
	}
	return g, nil
}

// Domain returns the gateway's domain in lower case, without a final dot.
func (g *Gateway) Domain() string { return g.domain }

// SetAllow replaces the sites that are served.
func (g *Gateway) SetAllow(patterns []string) error {
	allow, err := hostmatch.New(patterns)
	if err != nil {
		return fmt.Errorf("--gateway-allow: %w", err)
	}
	patterns = slices.Sorted(slices.Values(patterns))
	revision := fmt.Sprintf("%08x", uint32(xxhash.Sum64String(strings.Join(patterns, " "))))
	g.sites.Store(&sites{suffix: "." + g.domain, except: g.except, patterns: patterns, allow: allow, revision: revision})
	return nil
}

// Stats counts replies since the start.
type Stats struct {
	// Rewritten counts documents, Refused the requests for other sites or with
	// other methods, and Limited those over the rate.
	Rewritten, Refused, Limited int64
}

// Stats returns the counts so far.
func (g *Gateway) Stats() Stats { return Stats{g.rewritten.Load(), g.refused.Load(), g.limited.Load()} }

// Matches reports whether a Host field is below the gateway's domain.
func (g *Gateway) Matches(hostport string) bool {
	_, ok := g.sites.Load().labels(hostport)
	return ok
}

func (s *sites) labels(hostport string) (string, bool) {
	host, _ := hostmatch.Split(hostport)
	host = hostmatch.Canonical(host)
	labels, ok := strings.CutSuffix(host, s.suffix)
	return labels, ok && !slices.Contains(s.except, host)
}

func (s *sites) site(hostport string) (site, bool) {
	labels, ok := s.labels(hostport)
	if !ok {
		return site{}, false
	}
	return parseLabels(labels)
}

func (s *sites) serves(site site) bool {
	return s.allow.Match(site.host+":"+site.port) && !strings.HasSuffix(site.host, s.suffix) &&
		len(site.labels())+len(s.suffix) <= maxName
}

// Do answers a request whose Host Matches. It may change r, whose URL has the
// scheme that the client used.
func (g *Gateway) Do(r *http.Request, fetch Fetch) (*lookup.Response, error) {
	if !g.clients.allow(r.RemoteAddr) {
		g.limited.Add(1)
		return notice(r, http.StatusTooManyRequests, "Retry-After", "1",
			"Too many requests from your address; the operator sets the limit with --gateway-rate."), nil
	}
	v, err := g.admit(r)
	if err != nil {
		g.refused.Add(1)
		return nil, err
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		g.refused.Add(1)
		return notice(r, http.StatusMethodNotAllowed, "Allow", "GET, HEAD", "The gateway takes only GET and HEAD."), nil
	}
	x := &exchange{linkMapper: v, request: r}
	resp, err := x.do(fetch)
	if x.rewrote {
		g.rewritten.Add(1)
	}
	return resp, err
}

func (g *Gateway) admit(r *http.Request) (*linkMapper, error) {
	v := &linkMapper{sites: g.sites.Load(), scheme: cmp.Or(r.URL.Scheme, "http")}
	_, port := hostmatch.Split(r.Host)
	if port != "" {
		v.port = ":" + port
	}
	var ok bool
	if v.page, ok = v.site(r.Host); !ok || port != "" && !isPort(port) {
		return nil, &origin.Error{Kind: origin.Invalid, Message: "that is not the name of a site; write HOST[.PORT][.https]" + v.suffix}
	}
	if !v.serves(v.page) {
		return nil, &origin.Error{Kind: origin.Refused, Message: fmt.Sprintf(
			"the gateway doesn't serve %[1]s; to add it, start the nodes with --gateway-allow %[1]s", v.page.authority())}
	}
	return v, nil
}

// notice is a reply of the gateway's own, with one field that its status needs.
func notice(r *http.Request, status int, field, value, text string) *lookup.Response {
	text += "\n"
	resp := &lookup.Response{Status: status, Length: int64(len(text)), Body: http.NoBody, Header: http.Header{
		"Content-Type":   {"text/plain; charset=utf-8"},
		"Content-Length": {strconv.Itoa(len(text))},
		"Cache-Control":  {"no-store"},
		field:            {value},
	}}
	if r.Method != http.MethodHead {
		resp.Body = io.NopCloser(strings.NewReader(text))
	}
	return resp
}

// takeVerbatim removes the parameter by which a link asks for the origin's bytes.
func takeVerbatim(u *url.URL) bool {
	if u.RawQuery == rewrite.Verbatim {
		u.RawQuery = ""
		return true
	}
	var found bool
	u.RawQuery, found = strings.CutSuffix(u.RawQuery, "&"+rewrite.Verbatim)
	u.ForceQuery = u.ForceQuery || found && u.RawQuery == ""
	return found
}

// Origin returns the URL of the object that a URL in the gateway's domain serves.
func (g *Gateway) Origin(u *url.URL) (*url.URL, bool) {
	s, ok := g.sites.Load().site(u.Host)
	target := *u
	target.Scheme, target.Host, target.User = s.scheme, s.authority(), nil
	takeVerbatim(&target)
	return &target, ok
}
