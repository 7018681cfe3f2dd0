package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
	"github.com/cobweb-proxy/cobweb/internal/edge/ca"
	"github.com/cobweb-proxy/cobweb/internal/edge/users"
	"github.com/cobweb-proxy/cobweb/internal/ops/accesslog"
	"github.com/cobweb-proxy/cobweb/proxy"
)

// checkProxy reports the first fault in the settings for clients.
func checkProxy(c Config) error {
	_, accessErr := clientAccess(c)
	_, certErr := mirrorCertificate(c)
	return cmp.Or(accessErr, certErr, checkCA(c), inFlag("--access-log-format", accesslog.CheckFormat(c.AccessLogFormat)))
}

func inFlag(flag string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", flag, err)
}

func clientAccess(c Config) (a proxy.Access, err error) {
	a = proxy.Access{Clients: slices.Clone(c.AllowClient), Public: c.Public}
	if a.Intercept, err = hostmatch.New(c.Intercept); err != nil {
		return a, inFlag("--intercept", err)
	}
	if c.ProxyUsers != "" {
		// Removing the last user must shut that user out, and not fail the reload.
		if a.Users, err = users.Load(c.ProxyUsers); errors.Is(err, users.ErrNobody) {
			a.Users, err = new(users.List), nil
		}
	}
	return a, inFlag("--proxy-users", err)
}

// checkUsers keeps a node from starting with a forward proxy that nobody can use.
func checkUsers(c Config) (err error) {
	if c.ProxyUsers != "" {
		_, err = users.Load(c.ProxyUsers)
	}
	return inFlag("--proxy-users", err)
}

// mirrorCertificate returns nil for a node without --tls-cert.
func mirrorCertificate(c Config) (*tls.Certificate, error) {
	switch {
	case (c.TLSListen == "" || len(c.ACME) > 0) && c.TLSCert == "" && c.TLSKey == "":
		return nil, nil
	case c.TLSListen == "" || c.TLSCert == "":
		return nil, errors.New("serving TLS takes --tls-listen with --acme, or with --tls-cert and, unless the key is in the certificate's file, --tls-key")
	}
	cert, err := ca.LoadPair(c.TLSCert, cmp.Or(c.TLSKey, c.TLSCert))
	return cert, inFlag("--tls-cert", err)
}

func (n *Node) startProxy(context.Context) (err error) {
	cfg := proxy.Config{
		Name: n.cfg.Name, Engine: n.engine, Origin: n.origin, Log: n.log, AccessLog: n.accessLog, Certificate: n.startCA(),
		ClientConnections: n.cfg.MaxClientConnections, ClientTimeout: n.cfg.ClientTimeout,
	}
	if n.acme != nil {
		cfg.Challenge = n.acme.HTTPAnswer
	}
	if cfg.Access, err = clientAccess(n.cfg); err != nil {
		return err
	}
	cfg.Mirrors, cfg.Aliases, cfg.Repos = n.upstreams.mirrors, n.upstreams.aliases, n.repos
	announce, err := n.mountGateway(&cfg)
	if err != nil {
		return err
	}

	n.proxy = proxy.New(cfg)
	n.onDrain(func(ctx context.Context) { _ = n.proxy.Shutdown(ctx) })
	n.spawn(func(ctx context.Context) {
		<-ctx.Done()
		_ = n.proxy.Shutdown(ctx)
	})
	n.onReload(func(c Config) error {
		access, err := clientAccess(c)
		if err == nil {
			n.proxy.SetAccess(access)
		}
		return err
	})
	n.exportProxyMetrics()
	if n.addrs.Proxy, err = n.serveClients("--listen", n.cfg.Listen, nil); err != nil {
		return err
	}
	if err := n.serveTLS(); err != nil {
		return err
	}
	return announce()
}

func (n *Node) serveClients(flag, addr string, certificate func(*tls.ClientHelloInfo) (*tls.Certificate, error)) (string, error) {
	l, err := n.listen(flag, addr)
	if err != nil {
		return "", err
	}
	if !l.Addr().(*net.TCPAddr).IP.IsLoopback() && len(n.cfg.AllowClient) == 0 && !n.cfg.Public {
		n.log.Warn("clients on other machines will be refused until --allow-client names their network", flag[2:], addr)
	}
	if slices.ContainsFunc(n.cfg.AllowClient, func(p netip.Prefix) bool { return p.Bits() == 0 }) && n.cfg.ProxyUsers == "" {
		n.log.Warn("this is an open proxy for anyone who can reach it; narrow --allow-client, or add --proxy-users", flag[2:], addr)
	}
	n.spawn(func(context.Context) { n.proxy.Serve(l, certificate) })
	return l.Addr().String(), nil
}

func (n *Node) serveTLS() (err error) {
	if n.cfg.TLSListen == "" {
		return nil
	}
	var current atomic.Pointer[tls.Certificate]
	load := func(c Config) error {
		cert, err := mirrorCertificate(c)
		if err == nil {
			current.Store(cert)
		}
		return err
	}
	if err := load(n.cfg); err != nil {
		return err
	}
	n.onReload(load)
	n.addrs.TLS, err = n.serveClients("--tls-listen", n.cfg.TLSListen, func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		if n.acme != nil {
			return n.acme.Certificate(hello, current.Load())
		}
		return current.Load(), nil
	})
	return err
}

func (n *Node) openAccessLog(context.Context) error {
	if n.cfg.AccessLog == "" {
		return nil
	}
	w, err := accesslog.Create(n.cfg.AccessLog, n.cfg.AccessLogFormat, n.cfg.AccessLogQueries, n.log)
	if err != nil {
		return inFlag("--access-log", err)
	}
	n.accessLog = w
	n.onStop(w.Close)
	n.onReload(func(Config) error { return w.Reopen() })
	return nil
}

func (n *Node) exportProxyMetrics() {
	read := func(field func(proxy.Stats) int64) func() float64 {
		return func() float64 { return float64(field(n.proxy.Stats())) }
	}
	for source, traffic := range map[accesslog.Source]func(proxy.Stats) proxy.Traffic{
		accesslog.Local:   func(s proxy.Stats) proxy.Traffic { return s.Local },
		accesslog.Cluster: func(s proxy.Stats) proxy.Traffic { return s.Cluster },
		accesslog.Origin:  func(s proxy.Stats) proxy.Traffic { return s.Origin },
		accesslog.Tunnel:  func(s proxy.Stats) proxy.Traffic { return s.Tunnel },
		accesslog.Node:    func(s proxy.Stats) proxy.Traffic { return s.Node },
	} {
		n.admin.Counter("client_requests_total", "Finished requests of clients, by who answered.",
			read(func(s proxy.Stats) int64 { return traffic(s).Requests }), "source", string(source))
		n.admin.Counter("client_sent_bytes_total", "Bytes of body sent to clients, by who answered.",
			read(func(s proxy.Stats) int64 { return traffic(s).Bytes }), "source", string(source))
	}
	for kind, count := range map[string]func(proxy.Stats) int64{
		"refused":          func(s proxy.Stats) int64 { return s.Refused },
		"failed":           func(s proxy.Stats) int64 { return s.Failed },
		"broken":           func(s proxy.Stats) int64 { return s.Broken },
		"connection_limit": func(s proxy.Stats) int64 { return s.TurnedAway },
		"handshake":        func(s proxy.Stats) int64 { return s.FailedHandshakes },
	} {
		n.admin.Counter("client_errors_total", "Requests and connections of clients that went wrong, by kind.", read(count), "kind", kind)
	}
	n.admin.Counter("client_fast_hits_total", "Local hits that took the fast path.", read(func(s proxy.Stats) int64 { return s.FastHits }))
	n.admin.Gauge("client_connections", "Open connections of clients.", read(func(s proxy.Stats) int64 { return s.Connections }))
	n.admin.Gauge("client_tunnels", "Open tunnels and upgraded connections.", read(func(s proxy.Stats) int64 { return s.Tunnels }))
}
