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
