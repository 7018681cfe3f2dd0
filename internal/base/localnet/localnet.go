// Package localnet knows this machine's addresses: which it has, and why one can't
// be listened on.
package localnet

import (
	"iter"
	"net"
	"net/netip"
)

// Addresses yields the addresses of the interfaces that are up, each with its
// interface, and none if they can't be listed. Link-local ones are left out.
func Addresses() iter.Seq2[netip.Addr, net.Interface] {
	return func(yield func(netip.Addr, net.Interface) bool) {
		interfaces, _ := net.Interfaces()
		for _, each := range interfaces {
			addrs, _ := each.Addrs()
			for _, a := range addrs {
				prefix, _ := netip.ParsePrefix(a.String())
				ip := prefix.Addr()
				if each.Flags&net.FlagUp != 0 && (ip.IsGlobalUnicast() || ip.IsLoopback()) && !yield(ip, each) {
					return
				}
			}
		}
	}
}
