package testkit

import (
	"context"
	"net"
	"net/netip"
	"strings"
)

// Resolver puts every name under .test at 127.0.0.1, and knows no other. Clients
// that skip their proxy for loopback addresses do use it for such names.
type Resolver struct{}

// LookupNetIP is net.Resolver's.
func (Resolver) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	if !strings.HasSuffix(host, ".test") {
		return nil, &net.DNSError{Name: host, Err: "no such host", IsNotFound: true}
	}
	return []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1})}, nil
}

// PublicResolver puts inner.test at a private address, and every other name at a
// public one. Use it with a fake dialer, so that no packet leaves the machine.
type PublicResolver struct{}

// LookupNetIP is net.Resolver's.
func (PublicResolver) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	if host == "inner.test" {
		return []netip.Addr{netip.MustParseAddr("10.0.0.5")}, nil
	}
	return []netip.Addr{netip.MustParseAddr("203.0.113.1")}, nil
}
