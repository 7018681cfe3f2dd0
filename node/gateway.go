package node

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/edge/directory"
	"github.com/cobweb-proxy/cobweb/internal/edge/gateway"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/internal/edge/nameserver"
	"github.com/cobweb-proxy/cobweb/internal/edge/pac"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/proxy"
)

// checkGateway reports the first fault in the settings for the gateway and DNS.
func checkGateway(c Config) error {
	mirrors, err := mirror.Parse(c.Mirror)
	switch {
	case err != nil:
		return err
	case slices.ContainsFunc(c.ServeAddress, func(a netip.Addr) bool { return !a.IsGlobalUnicast() && !a.IsLoopback() }):
		return errors.New("--serve-address needs an address that clients can connect to, such as 203.0.113.7")
	case c.GatewayDomain != "":
		_, err = newGateway(c, mirrors)
		return err
	case len(c.GatewayAllow) > 0:
		return errors.New("--gateway-allow has no effect without --gateway-domain: add the domain that the sites appear under")
	case c.DNSListen != "" && len(mirroredNames(mirrors)) == 0:
		return errors.New("--dns-listen has no name to answer for: add --gateway-domain, or --mirror HOST=URL")
	}
	return nil
}

func newGateway(c Config, mirrors mirror.Table) (*gateway.Gateway, error) {
	return gateway.New(gateway.Config{Domain: c.GatewayDomain, Allow: c.GatewayAllow, Except: mirroredNames(mirrors), Rate: c.GatewayRate})
}

func mirroredNames(mirrors mirror.Table) (names []string) {
	for _, m := range mirrors {
		if _, err := netip.ParseAddr(m.Host); m.Host != "" && err != nil && !slices.Contains(names, m.Host) {
			names = append(names, m.Host)
		}
	}
	return names
}

// mountGateway gives the proxy its gateway and its PAC file. announce starts to
// send clients here, and is called once the proxy takes them.
func (n *Node) mountGateway(cfg *proxy.Config) (announce func() error, err error) {
	names := &nameserver.Server{Hosts: mirroredNames(cfg.Mirrors), Directory: directory.New(n.network)}
	if n.acme != nil {
		names.Texts = n.acme.DNSAnswers
	}
	cfg.PAC = pac.Handler{Directory: names.Directory, Allowed: func() []netip.Prefix { return n.current.Load().AllowOrigin }}
	ways := &waysIn{mirrors: cfg.Mirrors, directory: names.Directory}
	if n.cfg.GatewayDomain != "" {
		g, err := newGateway(n.cfg, cfg.Mirrors)
		if err != nil {
			return nil, err
		}
		cfg.Gateway, ways.gateway, names.Domain = g, g, g.Domain()
		n.onReload(func(c Config) error { return g.SetAllow(c.GatewayAllow) })
		n.reportGateway(g)
	}
	return func() error {
		defer n.waysIn.Store(ways)
		n.startDNS(names)
		return n.publishCard(names)
	}, nil
}

func (n *Node) reportGateway(g *gateway.Gateway) {
	for kind, count := range map[string]func(gateway.Stats) int64{
		"rewritten":    func(s gateway.Stats) int64 { return s.Rewritten },
		"refused":      func(s gateway.Stats) int64 { return s.Refused },
		"rate_limited": func(s gateway.Stats) int64 { return s.Limited },
	} {
		n.admin.Counter("gateway_replies_total", "Replies that the gateway rewrote or made itself, by kind.",
			func() float64 { return float64(count(g.Stats())) }, "kind", kind)
	}
	n.admin.Status("gateway", func() any {
		note := admin.Note{Summary: "serving http://HOST." + g.Domain() + "/"}
		if len(n.current.Load().GatewayAllow) == 0 {
			note.Warnings = []string{"the gateway serves no site: name some with --gateway-allow"}
		}
		return note
	})
}

func (n *Node) startDNS(names *nameserver.Server) {
	if n.cfg.DNSListen == "" {
		return
	}
	n.addrs.DNS = n.dnsTCP.Addr().String()
	if loopback(n.addrs.Proxy) && !loopback(n.addrs.DNS) && len(n.cfg.ServeAddress) == 0 {
		n.log.Warn("DNS will not send other machines to this node, because --listen is on loopback", "listen", n.addrs.Proxy)
	}
	n.spawn(func(ctx context.Context) {
		if err := names.Serve(ctx, n.dnsUDP, n.dnsTCP); err != nil {
			n.log.Error("the DNS server failed", "error", err)
		}
	})
	for result, count := range map[string]func() int64{"answered": names.Answered, "refused": names.Refused} {
		n.admin.Counter("dns_queries_total", "DNS queries, by result.", func() float64 { return float64(count()) }, "result", result)
	}
}

func loopback(listener string) bool {
	bound, _ := netip.ParseAddrPort(listener)
	return bound.Addr().IsLoopback()
}
