package directory

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// offices is seen from the first node in the east.
func offices(t *testing.T, westDNS string) (first *Directory) {
	cards := []Card{
		{Addrs: addrs("10.1.0.1"), DNS: addrs("10.1.0.1")},
		{Addrs: addrs("10.2.0.1"), DNS: addrs(westDNS)},
		{Addrs: addrs("10.1.0.2")},
		{Addrs: addrs("10.2.0.2"), Near: prefixes("10.1.9.0/24")},
	}
	cluster := linktest.New(t, len(cards))
	for i, card := range slices.Backward(cards) {
		cluster.Nodes[i].Edit(func(m *ring.Member) { m.Zone = []string{"east", "west"}[i%2] })
		first, card.Port, card.Clients, card.Names = New(cluster.Nodes[i]), 80, prefixes("10.0.0.0/8"), []string{"cdn.test"}
		if err := first.Publish(Machine{id: uint64(i)}, card); err != nil {
			t.Fatal(err)
		}
	}
	return first
}

func TestClientsAreSentToTheirOwnZone(t *testing.T) {
	const east, west = "10.1.0.1:80 10.1.0.2:80", "10.2.0.1:80 10.2.0.2:80"
	for _, c := range []struct{ client, westDNS, pac, dns string }{
		{"10.1.5.5", "", east + " " + west, east},
		{"10.2.5.5", "", west + " " + east, west},
		{"10.1.9.9", "", "10.2.0.2:80 10.2.0.1:80 " + east, "10.2.0.2:80"},
		{"10.7.7.7", "10.2.0.1", east + " " + west, east},
		{"10.7.7.7", "", east + " " + west, east + " " + west},
	} {
		d, client := offices(t, c.westDNS), netip.MustParseAddr(c.client)
		if got := list(d.Proxies(client)); got != c.pac {
			t.Errorf("%+v: the PAC file has %q", c, got)
		}
		nearest := d.Nearest(Query{Name: "cdn.test", Asker: client, Subnet: netip.PrefixFrom(client, 32)})
		slices.SortFunc(nearest, func(a, b Choice) int { return a.Addr.Compare(b.Addr) })
		if got := list(nearest); got != c.dns {
			t.Errorf("%+v: DNS answers %q", c, got)
		}
	}
}
