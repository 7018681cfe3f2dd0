package directory

import (
	"net/netip"
	"slices"
)

// zoneOf guesses a client's zone: that of the node whose --serve-network fits it best, or else of one
// on its network. Zones that fit equally well tell nothing, and then known is false.
func zoneOf(nodes []Node, client netip.Prefix) (zone string, known bool) {
	best := 0
	for i := range nodes {
		n := &nodes[i]
		switch fit := max(4*overlap(n.Near, client), sameNetwork(n.Addrs, client)); {
		case fit > best:
			best, zone, known = fit, n.Zone, true
		case fit == best && n.Zone != zone:
			known = false
		}
	}
	return zone, known
}

// sameNetwork is 2 for a client in the usual subnet of one of the addresses, 1 for one in
// its usual site, and otherwise 0.
func sameNetwork(addrs []netip.Addr, client netip.Prefix) int {
	lengths := []int{24, 16}
	if client.Addr().Is6() {
		lengths = []int{64, 48}
	}
	for i, bits := range lengths {
		network, err := client.Addr().Prefix(bits)
		if err == nil && client.Bits() >= bits && !client.Addr().IsLoopback() && slices.ContainsFunc(addrs, network.Contains) {
			return len(lengths) - i
		}
	}
	return 0
}

// answersEverywhere reports whether every zone that serves a name has a name server for it.
// Resolvers favour the quickest, so the one that is asked is then likely in the client's zone.
func answersEverywhere(nodes []Node, name string) bool {
	answers := map[string]bool{}
	for i := range nodes {
		if n := &nodes[i]; slices.Contains(n.Names, name) {
			answers[n.Zone] = answers[n.Zone] || len(n.DNS) > 0
		}
	}
	for _, ok := range answers {
		if !ok {
			return false
		}
	}
	return true
}
