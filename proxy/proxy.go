// Package proxy is what clients talk to: the forward proxy and its tunnels,
// intercepted HTTPS, mirrors and the gateway. It decides who may ask for what
// and speaks HTTP to them; all caching is the lookup engine's.
//
// Package node makes and runs the Proxy. Programs that embed Cobweb use that.
package proxy

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/elazarl/goproxy"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/edge/alias"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/router"
	"github.com/cobweb-proxy/cobweb/internal/ops/accesslog"
	"github.com/cobweb-proxy/cobweb/proxy/internal/front"
)

// The limits that no setting changes. docs/proxy.md lists them.
const (
	maxURL         = 16 << 10
	maxHeader      = 64 << 10
	maxProxies     = 16 // in Via
	maxConnections = 32768
	maxStreams     = 128 // on one HTTP/2 connection
	headerTimeout  = 30 * time.Second
	// A tunnel may be silent for this many client timeouts.
	tunnelPatience = 10
)

// Config sets up a Proxy.
type Config struct {
	// Name is the node's name in Via and Cache-Status.
	Name    string
	Engine  *lookup.Engine
	Origin  *origin.Client
	Access  Access
	Mirrors mirror.Table
	Aliases alias.Table
	// Repos, if set, answers for its paths ahead of the mirrors, and for its upstreams' URLs.
	Repos *router.Router
	// Certificate returns the certificate for an intercepted host.
	Certificate func(host string) (*tls.Certificate, error)
	// Gateway, if set, answers for the hosts that it matches, ahead of the
	// mirrors. Its Do points the request at an origin and calls fetch.
	Gateway interface {
		Matches(host string) bool
		Do(r *http.Request, fetch func(*http.Request) (*lookup.Response, error)) (*lookup.Response, error)
	}
	// PAC, if set, serves /proxy.pac and /wpad.dat.
	PAC http.Handler
	// Challenge, if set, returns the answer to an ACME authority's request, and
	// nothing for any other. Anyone may have such an answer.
	Challenge func(host, path string) string
	// ClientConnections bounds the connections of one address.
	ClientConnections int
	// ClientTimeout is how long a client may be idle, or stall.
	ClientTimeout time.Duration
	// AccessLog may be nil.
	AccessLog *accesslog.Writer
	Log       *slog.Logger
}

// Proxy serves clients. Its methods are safe for concurrent use.
type Proxy struct {
	cfg     Config
	access  atomic.Pointer[Access]
	watcher atomic.Pointer[func(client netip.Addr, key []byte)]
	via11   string // this node in the Via of an HTTP/1.1 message
	counts  counts

	limits   front.Limits
	gate     *front.Gate
	queue    *front.Queue
	server   *http.Server
	goproxy  *goproxy.ProxyHttpServer
	tls      *tls.Config   // for intercepted hosts
	refusing chan struct{} // a place for each refused connection being told why

	// draining ends when Shutdown begins, and running when it stops waiting.
	draining, running context.Context
	drain, abort      context.CancelFunc
	// handling is read-locked by each request on the general path, so that
	// Shutdown can wait for the last.
	handling sync.RWMutex
	served   chan struct{}
}

// New starts a Proxy that has no listener yet. Shutdown ends it.
func New(cfg Config) *Proxy {
	p := &Proxy{cfg: cfg, via11: "1.1 " + cfg.Name, queue: front.NewQueue(), refusing: make(chan struct{}, 64), served: make(chan struct{})}
	p.SetAccess(cfg.Access)
	p.limits = front.Limits{
		Connections: maxConnections,
		PerClient:   cfg.ClientConnections,
		Header:      min(headerTimeout, cfg.ClientTimeout),
		Idle:        cfg.ClientTimeout,
		Stall:       cfg.ClientTimeout,
	}
	p.running, p.abort = context.WithCancel(context.Background())
	p.draining, p.drain = context.WithCancel(p.running)
	p.gate = front.NewGate(p.draining, p.limits)
	p.goproxy = newGoproxy(cfg.Log)
	p.tls = serverTLS(p.interceptedCertificate)
	p.server = &http.Server{
		Handler:                      http.HandlerFunc(handle),
		DisableGeneralOptionsHandler: true,
		MaxHeaderBytes:               maxHeader,
		ReadHeaderTimeout:            p.limits.Header,
		IdleTimeout:                  p.limits.Idle,
		HTTP2:                        &http.HTTP2Config{MaxConcurrentStreams: maxStreams},
		ErrorLog:                     slog.NewLogLogger(cfg.Log.Handler(), slog.LevelDebug),
		BaseContext:                  func(net.Listener) context.Context { return p.running },
		ConnContext:                  withSession,
		ConnState: func(c net.Conn, state http.ConnState) {
			if conn, ok := c.(*front.Conn); ok && state == http.StateIdle {
				conn.Idle()
			}
		},
	}
	go func() {
		defer close(p.served)
		_ = p.server.Serve(p.queue) // The queue fails only by being closed.
	}()
	return p
}

// SetWatcher has f told the cache key of each GET that a client makes, until it
// is called with nil. f must not block, or keep the key.
func (p *Proxy) SetWatcher(f func(client netip.Addr, key []byte)) {
	if f == nil {
		p.watcher.Store(nil)
		return
	}
	p.watcher.Store(&f)
}

// Shutdown closes the listeners and waits for the requests and the busy tunnels
// to finish. When ctx ends it breaks those that remain, and returns ctx's error.
func (p *Proxy) Shutdown(ctx context.Context) error {
	p.drain()
	// Given a context that has ended, the server only tells its connections to
	// finish. The gate does the waiting, since it knows of tunnels too.
	// It may itself wait, to say goodbye over TLS to a client that doesn't read.
	var telling sync.WaitGroup
	telling.Go(func() { _ = p.server.Shutdown(p.draining) })
	err := p.gate.Wait(ctx)
	p.abort()
	telling.Wait()
	<-p.served
	p.handling.Lock()
	defer p.handling.Unlock()
	return err
}
