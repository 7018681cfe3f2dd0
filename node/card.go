package node

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/edge/directory"
	"github.com/cobweb-proxy/cobweb/internal/edge/nameserver"
)

// cardRefresh is how soon a new address of the machine reaches DNS and PAC files.
const cardRefresh = 30 * time.Second

// publishCard keeps the peers told where this node takes clients, until it
// begins to drain.
func (n *Node) publishCard(names *nameserver.Server) error {
	var (
		mu       sync.Mutex
		draining bool
	)
	publish := func(drain bool) error {
		mu.Lock()
		defer mu.Unlock()
		machine := directory.ThisMachine()
		if draining = draining || drain; draining {
			return names.Directory.Publish(machine, directory.Card{})
		}
		return names.Directory.Publish(machine, n.card(machine, names))
	}
	// Only encoding can fail, and the first call has shown that it doesn't.
	n.onReload(func(Config) error { return publish(false) })
	n.onDrain(func(context.Context) { _ = publish(true) })
	n.spawn(func(ctx context.Context) { wait.Every(ctx, cardRefresh, func() { _ = publish(false) }) })
	return publish(false)
}

func (n *Node) card(machine directory.Machine, names *nameserver.Server) directory.Card {
	c := n.current.Load()
	reachable := func(listener string) []netip.Addr {
		bound, err := netip.ParseAddrPort(listener)
		switch {
		case err != nil: // There is no such listener.
			return nil
		case len(c.ServeAddress) > 0:
			return c.ServeAddress
		}
		return machine.Addrs(bound.Addr())
	}
	listener, _ := netip.ParseAddrPort(n.addrs.Proxy)
	secure, _ := netip.ParseAddrPort(n.addrs.TLS)
	card := directory.Card{
		Addrs: reachable(n.addrs.Proxy), Port: listener.Port(), TLSPort: secure.Port(), DNS: reachable(n.addrs.DNS),
		Clients: c.AllowClient, Public: c.Public, Near: c.ServeNetwork, Names: names.Hosts,
	}
	if names.Domain != "" {
		card.Names = append([]string{names.Domain}, names.Hosts...)
	}
	return card
}
