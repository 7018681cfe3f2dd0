// Package origin is a node's only way out to the web. It applies the
// destination rule to the address that is dialled, verifies TLS, keeps
// connections for reuse, and turns failures into messages fit for a client.
package origin

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
)

// DefaultIdleTimeout is how long an origin may stay silent unless configured.
const DefaultIdleTimeout = time.Minute

const (
	maxHeaderBytes = 256 << 10
	// A burst of misses leaves this many connections ready for the next one.
	idlePerOrigin = 256
	idleInAll     = 1024
)

// DialFunc opens a connection, as net.Dialer's DialContext does.
type DialFunc func(ctx context.Context, network, address string) (net.Conn, error)

// Config sets up a Client. The zero Config reaches the public internet only.
type Config struct {
	// Allow lists the loopback, private and link-local ranges that may be dialled.
	Allow []netip.Prefix
	// Mirrors are allowed wherever they resolve to, each at its own host and port.
	Mirrors []*url.URL
	// Forbidden returns the node's own admin and peer listeners, which nothing
	// allows. An unspecified address stands for every address of this machine.
	// It is called for each miss, so it must be cheap.
	Forbidden func() []netip.AddrPort
	// Upstream is an http or https proxy to go through, with any credentials.
	Upstream *url.URL
	// Roots are files of certificates to trust besides the system's.
	Roots []string
	// IdleTimeout bounds each silence of an origin, never a whole download.
	IdleTimeout time.Duration
	// Uplink, if set, counts the bodies of all requests.
	Uplink *uplink.Ledger
	// Resolver and Dial replace the system's. Dial is given IP addresses only,
	// apart from the upstream proxy's name.
	Resolver Resolver
	Dial     DialFunc
}

// Client fetches from origins. It is safe for concurrent use.
type Client struct {
	forbidden func() []netip.AddrPort
	idle      time.Duration
	uplink    *uplink.Ledger
	dial      DialFunc
	names     *names
	tls       *tls.Config
	upstream  *upstream       // nil without one
	relay     *http.Transport // plain HTTP through the upstream proxy
	// needHTTP1 holds the origins whose HTTP/2 has failed, and when.
	needHTTP1 *lru.Cache[target, time.Time]

	changing sync.Mutex
	state    atomic.Pointer[state]
}

// state ties a pool of connections to the rule that they were checked against,
// so that none outlives a change of the rule.
type state struct {
	allow   []netip.Prefix
	mirrors []target
	// http1 is transport without the offer of HTTP/2.
	transport, http1 *http.Transport
	pool             *pool
}

func (s *state) closeIdle() {
	s.transport.CloseIdleConnections()
	s.http1.CloseIdleConnections()
	s.pool.close()
}

func (c *Client) withPools(s state) *state {
	s.transport, s.http1, s.pool = c.newTransport(c.connect, true), c.newTransport(c.connect, false), &pool{}
	return &s
}

// New makes a Client. It opens no connection.
func New(cfg Config) (*Client, error) {
	roots, err := loadRoots(cfg.Roots)
	if err != nil {
		return nil, err
	}
	c := &Client{
		forbidden: cfg.Forbidden,
		idle:      cmp.Or(cfg.IdleTimeout, DefaultIdleTimeout),
		dial:      cfg.Dial,
		tls:       newTLSConfig(roots),
		uplink:    cfg.Uplink,
	}
	if c.dial == nil {
		c.dial = new(net.Dialer).DialContext
	}
	if c.names, err = newNames(cfg.Resolver, cfg.Upstream != nil); err != nil {
		return nil, err
	}
	if cfg.Upstream != nil {
		if c.upstream, err = newUpstream(cfg.Upstream, c.dial, c.tls); err != nil {
			return nil, err
		}
		c.relay = c.newRelay(c.upstream.open)
	}
	c.needHTTP1, _ = lru.New[target, time.Time](idleInAll) // Only a size below one fails.
	c.state.Store(c.withPools(state{}))
	c.SetAllow(cfg.Allow)
	if err := c.SetMirrors(cfg.Mirrors); err != nil {
		return nil, err
	}
	return c, nil
}

// SetAllow replaces the allowed ranges. Fetches in progress carry on.
func (c *Client) SetAllow(allow []netip.Prefix) {
	ranges := make([]netip.Prefix, len(allow))
	for i, p := range allow {
		if ranges[i] = p; p.Addr().Is4In6() && p.Bits() >= 96 {
			ranges[i] = netip.PrefixFrom(p.Addr().Unmap(), p.Bits()-96)
		}
	}
	c.change(func(s *state) { s.allow = ranges })
}

// SetMirrors replaces the mirrored origins.
func (c *Client) SetMirrors(mirrors []*url.URL) error {
	targets := make([]target, len(mirrors))
	for i, u := range mirrors {
		var err error
		if targets[i], err = targetOf(u); err != nil {
			return fmt.Errorf("mirror %s: %w", u.Host, err)
		}
	}
	c.change(func(s *state) { s.mirrors = targets })
	return nil
}

func (c *Client) change(edit func(*state)) {
	c.changing.Lock()
	defer c.changing.Unlock()
	next := *c.state.Load()
	edit(&next)
	c.state.Swap(c.withPools(next)).closeIdle()
}

// HTTPClient returns a client that follows redirects, each under the
// destination rule. Its errors quote the URL: pass them through Classify.
func (c *Client) HTTPClient() *http.Client { return &http.Client{Transport: guarded{c}} }

type guarded struct{ client *Client }

func (g guarded) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, _, err := g.client.RoundTrip(req)
	return resp, err
}

// Close drops the idle connections.
func (c *Client) Close() {
	c.state.Load().closeIdle()
	if c.relay != nil {
		c.relay.CloseIdleConnections()
	}
}

// IdleTimeout is how long an origin may stay silent.
func (c *Client) IdleTimeout() time.Duration { return c.idle }
