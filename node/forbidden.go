package node

import (
	"context"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/link"
	"github.com/cobweb-proxy/cobweb/internal/ring"
)

const (
	adminTopic = "admin/1"
	// maxAdminPorts bounds what one peer can put on the list.
	maxAdminPorts = 8
)

// forbidden lists the ports that are never a destination, whatever
// --allow-origin says: the node's own admin and peer ports, and its peers' admin
// ports. Without the last, a client could read a peer's through this node.
type forbidden struct {
	// own and network are set during Start, before anything is fetched.
	own     []netip.AddrPort
	network link.Network
	latest  atomic.Pointer[forbiddenList]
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
		var theirs []netip.AddrPort
		if link.Unmarshal(peer.Cards[adminTopic], &theirs) == nil {
			ports = append(ports, theirs[:min(len(theirs), maxAdminPorts)]...)
		}
	}
	f.latest.Store(&forbiddenList{view, ports})
	return ports
}

func (n *Node) forbidPorts(context.Context) error {
	admin, err := netip.ParseAddrPort(n.addrs.Admin)
	if err != nil {
		return err
	}
	n.forbidden.own, n.forbidden.network = []netip.AddrPort{admin, n.overlay.ListenAddr()}, n.network
	reachable := []netip.AddrPort{admin}
	if admin.Addr().IsUnspecified() {
		reachable = nil
		for _, addr := range n.addrs.Peer {
			if at, err := netip.ParseAddrPort(addr); err == nil {
				reachable = append(reachable, netip.AddrPortFrom(at.Addr(), admin.Port()))
			}
		}
	}
	card, err := link.Marshal(reachable)
	if err == nil {
		n.network.Publish(adminTopic, card)
	}
	return err
}
