package node

import (
	"context"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/edge/directory"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	adminTopic = "admin/1"
	// maxAdminPorts bounds what one peer can put on the list.
	maxAdminPorts = 32
)

// forbidden lists the ports that are never a destination, whatever
// --allow-origin says: the node's own admin and peer ports, and its peers' admin
// ports. Without the last, a client could read a peer's through this node.
type forbidden struct {
	// All but latest are set during Start, before anything is fetched.
	own        []netip.AddrPort
	machine    []netip.Addr
	network    link.Network
	remoteAddr func(peer string) netip.Addr
	latest     atomic.Pointer[forbiddenList]
}

type forbiddenList struct {
	view  *ring.View
	ports []netip.AddrPort
}

// ports is called for every miss, and reads the cards once for each view.
func (f *forbidden) ports() []netip.AddrPort {
	view := f.network.View()
	if list := f.latest.Load(); list != nil && list.view == view {
		return list.ports
	}
	ports := slices.Clone(f.own)
	for _, peer := range view.Peers {
		var card []netip.AddrPort
		if link.Unmarshal(peer.Cards[adminTopic], &card) == nil {
			ports = append(ports, f.trustedPorts(card, f.remoteAddr(peer.ID))...)
		}
	}
	f.latest.Store(&forbiddenList{view, ports})
	return ports
}

// trustedPorts returns the part of a peer's card that may well be its own, given the
// address that it is connected from. Loopback and container bridges have the same
// addresses on every machine, so a peer elsewhere has no say over this one's. Its
// other interfaces can't be checked: its word does for them, except on the web's
// ports, where it could shut out any site.
func (f *forbidden) trustedPorts(card []netip.AddrPort, from netip.Addr) (ports []netip.AddrPort) {
	for _, entry := range card[:min(len(card), maxAdminPorts)] {
		addr, port := entry.Addr().Unmap().WithZone(""), entry.Port()
		if addr.IsUnspecified() && !f.here(from) {
			addr = from
		}
		believed := port != 80 && port != 443
		if f.here(addr) {
			believed = f.here(from)
		}
		if addr.IsValid() && (believed || addr == from) {
			ports = append(ports, netip.AddrPortFrom(addr, port))
		}
	}
	return ports
}

func (f *forbidden) here(a netip.Addr) bool {
	return a.IsLoopback() || a.IsUnspecified() || slices.Contains(f.machine, a)
}

// adminCard lists where an admin port can be reached: for one that listens on
// every interface, at each of them and at the addresses that peers are given.
func adminCard(admin netip.AddrPort, machine []netip.Addr, advertised []string) []netip.AddrPort {
	card := []netip.AddrPort{admin}
	if !admin.Addr().IsUnspecified() {
		return card
	}
	addrs := slices.Clone(machine)
	for _, address := range advertised {
		if at, err := netip.ParseAddrPort(address); err == nil && !slices.Contains(addrs, at.Addr()) {
			addrs = append(addrs, at.Addr())
		}
	}
	for _, addr := range addrs {
		card = append(card, netip.AddrPortFrom(addr, admin.Port()))
	}
	return card
}

func (n *Node) forbidPorts(context.Context) error {
	admin, err := netip.ParseAddrPort(n.addrs.Admin)
	if err != nil {
		return err
	}
	f := &n.forbidden
	f.own, f.machine = []netip.AddrPort{admin, n.overlay.ListenAddr()}, directory.ThisMachine().Addrs(netip.IPv6Unspecified())
	f.network, f.remoteAddr = n.network, n.overlay.RemoteAddr
	card, err := link.Marshal(adminCard(admin, f.machine, n.addrs.Peer))
	if err == nil {
		n.network.Publish(adminTopic, card)
	}
	return err
}
