package node

import (
	"context"
	"net"

	"github.com/cobweb-proxy/cobweb/internal/base/localnet"
	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
	"github.com/cobweb-proxy/cobweb/internal/edge/nameserver"
)

// listen returns the TCP port that a flag names, open until the node stops.
func (n *Node) listen(flag, addr string) (net.Listener, error) {
	if l := n.listeners[flag]; l != nil {
		return l, nil
	}
	l, err := rawconn.ListenConfig().Listen(n.ctx, "tcp", addr)
	if err != nil {
		return nil, localnet.ExplainListen(flag, addr, err)
	}
	n.onStop(func() { _ = l.Close() })
	n.listeners[flag] = l
	return l, nil
}

// reservePorts binds the clients' ports before the node joins, so that a taken
// port doesn't leave the cluster with a member that never served.
func (n *Node) reservePorts(context.Context) error {
	_, err := n.listen("--listen", n.cfg.Listen)
	if err == nil && n.cfg.TLSListen != "" {
		_, err = n.listen("--tls-listen", n.cfg.TLSListen)
	}
	if err == nil && n.cfg.DNSListen != "" {
		err = n.listenDNS()
	}
	return err
}

func (n *Node) listenDNS() (err error) {
	if n.dnsUDP, n.dnsTCP, err = nameserver.Listen(n.ctx, n.cfg.DNSListen); err != nil {
		return localnet.ExplainListen("--dns-listen", n.cfg.DNSListen, err)
	}
	n.onStop(func() { _, _ = n.dnsUDP.Close(), n.dnsTCP.Close() })
	return nil
}
