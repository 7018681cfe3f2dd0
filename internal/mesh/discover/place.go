package discover

import (
	"cmp"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Place is where on the ring this node would rather be. A position is for life, so
// nodes that a firewall keeps apart at their first start must spread out without
// a word between them. They count off, by their order among the discovered
// addresses or else by the last byte of their own, and take the places that those
// numbers spell backwards: each next one halves a largest gap.
func (e *Election) Place() ring.Subtree {
	e.mu.Lock()
	defer e.mu.Unlock()
	var all []netip.AddrPort
	var own netip.AddrPort
	silent := false
	for address, v := range e.voters {
		at := netip.MustParseAddrPort(address) // Lookup wrote it.
		all, silent = append(all, at), silent || v.ID == ""
		if v.ID == e.ID && (!own.IsValid() || at.Compare(own) < 0) {
			own = at
		}
	}
	address := cmp.Or(own.Addr(), e.Address)
	if !address.IsValid() {
		return ring.Subtree{}
	}
	number, depth := int(address.As16()[15]), 8
	if silent && own.IsValid() { // So the list comes from DNS, and is the same on the other side.
		all = slices.DeleteFunc(all, func(at netip.AddrPort) bool { return at.Addr().Is4() != own.Addr().Is4() })
		slices.SortFunc(all, netip.AddrPort.Compare)
		number, depth = slices.Index(all, own), bits.Len(uint(len(all)-1))
	}
	return ring.Subtree{Prefix: ring.Point(bits.Reverse64(uint64(number))), Depth: depth}
}
