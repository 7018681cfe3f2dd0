package overlay

import (
	"net"
	"net/netip"
)

// RemoteAddr is the address at the far end of the connection to a peer, or zero
// if there is none. Unlike Peer.Addresses, it doesn't rest on the peer's word.
func (o *Overlay) RemoteAddr(id string) netip.Addr {
	s := o.route(id)
	if s == nil {
		return netip.Addr{}
	}
	return s.socket.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")
}
