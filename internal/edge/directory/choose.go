package directory

import (
	"cmp"
	"math/bits"
	"net/netip"
	"slices"
)

// Choice is a node together with the address that suits one client.
type Choice struct {
	Addr netip.AddrPort
	Load float64
	Self bool
	// nearness ranks the nodes by their longest network that holds the client, and then
	// by whether they are in its zone.
	nearness int
	admitted bool
}

func (n *Node) nearness(client netip.Prefix, inZone bool) int {
	if inZone {
		return 2*overlap(n.Near, client) + 1
	}
	return 2 * overlap(n.Near, client)
}

// Proxies lists the nodes that a client can reach and may use as a forward
// proxy: those that serve its network first, then those in its zone, then by distance
// from this node.
func (d *Directory) Proxies(client netip.Addr) []Choice {
	nodes := d.nodes()
	here := &nodes[0].Card
	zone, known := zoneOf(nodes, netip.PrefixFrom(client, client.BitLen()))
	if !known {
		zone = nodes[0].Zone
	}
	var choices []Choice
	for i := range nodes {
		n := &nodes[i]
		// Other machines see a client on our loopback under one of our addresses.
		sources := []netip.Addr{client}
		if client.IsLoopback() {
			sources = append(sources, here.own...)
		}
		for _, source := range sources {
			subnet := netip.PrefixFrom(source, source.BitLen())
			addr, ok := n.reach(n.Addrs, source, here)
			if ok && addr.IsLoopback() == source.IsLoopback() && (addr.IsLoopback() || overlap(n.Clients, subnet) > 0) {
				choices = append(choices, Choice{Addr: netip.AddrPortFrom(addr, n.Port), Self: n.Self, nearness: n.nearness(subnet, n.Zone == zone)})
				break
			}
		}
	}
	slices.SortStableFunc(choices, func(a, b Choice) int { return cmp.Compare(b.nearness, a.nearness) })
	return choices
}

// Query describes who wants to know where a name is served.
type Query struct {
	// Name is an entry of Card.Names.
	Name string
	// Asker sent the question, on behalf of a client in Subnet.
	Asker  netip.Addr
	Subnet netip.Prefix
	IPv6   bool
}

// answer picks the one of a node's addresses to give out. Loopback is a last
// resort even for an asker on loopback, which may be the whole network's resolver.
func (q Query) answer(n *Node, addrs []netip.Addr, here *Card) (netip.Addr, bool) {
	onlyLoopback := q.Asker.IsLoopback() && !slices.ContainsFunc(addrs, netip.Addr.IsGlobalUnicast)
	addrs = slices.DeleteFunc(slices.Clone(addrs), func(a netip.Addr) bool { return a.Is6() != q.IPv6 || a.IsLoopback() != onlyLoopback })
	switch source := q.Subnet.Addr(); {
	case onlyLoopback || !source.IsValid():
		return n.reach(addrs, q.Asker, here)
	case source.IsLoopback() && len(n.Clients) > 0:
		return n.reach(addrs, n.Clients[0].Addr(), here)
	default:
		return n.reach(addrs, source, here)
	}
}

// Nearest lists the equally near nodes that serve a name. A resolver's address
// may say little of its client's, so a node that seems to refuse the client is
// left out only in favour of one that doesn't.
func (d *Directory) Nearest(q Query) []Choice {
	nodes := d.nodes()
	zone, known := zoneOf(nodes, q.Subnet)
	if !known {
		zone, known = nodes[0].Zone, answersEverywhere(nodes, q.Name)
	}
	var best []Choice
	for i := range nodes {
		n := &nodes[i]
		if !slices.Contains(n.Names, q.Name) {
			continue
		}
		addr, ok := q.answer(n, n.Addrs, &nodes[0].Card)
		if !ok {
			continue
		}
		c := Choice{
			Addr: netip.AddrPortFrom(addr, n.Port), Load: n.Load, Self: n.Self,
			nearness: n.nearness(q.Subnet, known && n.Zone == zone),
			admitted: n.Public || addr.IsLoopback() || q.Subnet.Addr().IsLoopback() || overlap(n.Clients, q.Subnet) > 0,
		}
		switch {
		case len(best) == 0 || c.admitted && !best[0].admitted, c.admitted == best[0].admitted && c.nearness > best[0].nearness:
			best = append(best[:0], c)
		case c.admitted == best[0].admitted && c.nearness == best[0].nearness:
			best = append(best, c)
		}
	}
	return best
}

// Nameservers lists an address of each live node that answers DNS for a name.
func (d *Directory) Nameservers(q Query) []netip.Addr {
	nodes := d.nodes()
	var addrs []netip.Addr
	for i := range nodes {
		n := &nodes[i]
		if addr, ok := q.answer(n, n.DNS, &nodes[0].Card); ok && slices.Contains(n.Names, q.Name) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// reach picks the one of a node's addresses that is likeliest to work from
// source.
func (n *Node) reach(addrs []netip.Addr, source netip.Addr, here *Card) (best netip.Addr, ok bool) {
	beside := n.Machine == here.Machine
	top := -1
	for _, a := range addrs {
		if a.IsLoopback() && (!beside || !source.IsLoopback()) {
			continue
		}
		// An address that two machines have, such as a container bridge's, leads to neither.
		if !beside && slices.Contains(here.own, a) {
			continue
		}
		if score := likeness(a, source); score > top {
			best, top = a, score
		}
	}
	return best, top >= 0
}

// likeness ranks an address for a source: loopback, private or public like the
// source, then of its family, then by the prefix that they share.
func likeness(a, source netip.Addr) int {
	score := 0
	if a.IsLoopback() == source.IsLoopback() && a.IsPrivate() == source.IsPrivate() {
		score = 256
	}
	x, y := a.As16(), source.As16()
	for i := range x {
		score += bits.LeadingZeros8(x[i] ^ y[i])
		if x[i] != y[i] {
			break
		}
	}
	return score
}

// overlap is zero when no network meets the subnet, and otherwise one more than
// the number of leading bits that the closest one is known to share with it.
func overlap(networks []netip.Prefix, subnet netip.Prefix) int {
	longest := 0
	for _, network := range networks {
		if network.Overlaps(subnet) {
			longest = max(longest, 1+min(network.Bits(), subnet.Bits()))
		}
	}
	return longest
}
