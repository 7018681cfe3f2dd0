package directory

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
)

func addrs(list string) (out []netip.Addr) {
	for a := range strings.FieldsSeq(list) {
		out = append(out, netip.MustParseAddr(a))
	}
	return out
}

func prefixes(list string) (out []netip.Prefix) {
	for p := range strings.FieldsSeq(list) {
		out = append(out, netip.MustParsePrefix(p))
	}
	return out
}

// office is seen from the node on port 1, which shares its machine with port 2.
func office(t *testing.T) (*Directory, *linktest.Cluster) {
	here := Machine{1, addrs("127.0.0.1 172.17.0.1 10.0.0.1")}
	other := func(id uint64) Machine { return Machine{id: id} }
	lan, names := prefixes("10.0.0.0/8"), []string{"cdn.test"}
	nodes := []struct {
		machine Machine
		card    Card
	}{
		{here, Card{Addrs: here.addrs, Clients: lan, Names: names, DNS: here.addrs}},
		{here, Card{Addrs: addrs("127.0.0.1"), Clients: lan}},
		{other(2), Card{Addrs: addrs("127.0.0.1"), Clients: lan, Names: names}},
		{other(3), Card{Addrs: addrs("127.0.0.1 172.17.0.1 10.0.0.4 203.0.113.4"), Clients: lan, Public: true, Names: names, Near: prefixes("10.4.0.0/16")}},
		{other(4), Card{Addrs: addrs("10.0.0.5 2001:db8::5"), Clients: prefixes("10.4.5.0/24"), Names: names, Near: prefixes("10.4.5.0/25")}},
	}
	cluster := linktest.New(t, len(nodes))
	var first *Directory
	for i, n := range slices.Backward(nodes) {
		first, n.card.Port = New(cluster.Nodes[i]), uint16(i+1)
		if err := first.Publish(n.machine, n.card); err != nil {
			t.Fatal(err)
		}
	}
	return first, cluster
}

func list(choices []Choice) string {
	var out []string
	for _, c := range choices {
		out = append(out, c.Addr.String())
	}
	return strings.Join(out, " ")
}

func TestProxiesAreThoseThatTheClientCanUse(t *testing.T) {
	d, cluster := office(t)
	for client, want := range map[string]string{
		"127.0.0.1":    "127.0.0.1:1 127.0.0.1:2 10.0.0.4:4",
		"10.0.0.99":    "10.0.0.1:1 10.0.0.4:4",
		"10.4.5.6":     "10.0.0.5:5 10.0.0.4:4 10.0.0.1:1",
		"198.51.100.1": "",
	} {
		if got := list(d.Proxies(netip.MustParseAddr(client))); got != want {
			t.Errorf("%s gets %q, want %q", client, got, want)
		}
	}
	cluster.Nodes[3].Kill()
	if got := list(d.Proxies(netip.MustParseAddr("10.0.0.99"))); got != "10.0.0.1:1" {
		t.Errorf("with a node dead: %q", got)
	}
}

func TestNearestGoesByTheLongestNetwork(t *testing.T) {
	d, _ := office(t)
	for _, c := range []struct {
		asker, subnet string
		ipv6          bool
		want          string
	}{
		{"10.0.0.53", "10.4.9.0/24", false, "10.0.0.4:4"},
		{"10.0.0.53", "10.4.5.0/24", false, "10.0.0.5:5"},
		{"10.0.0.53", "10.9.0.0/24", false, "10.0.0.1:1 10.0.0.4:4"},
		{"198.51.100.53", "198.51.100.0/24", false, "203.0.113.4:4"},
		{"127.0.0.1", "127.0.0.1/32", false, "10.0.0.1:1 10.0.0.4:4 10.0.0.5:5"},
		{"10.0.0.53", "10.9.0.0/24", true, "[2001:db8::5]:5"},
	} {
		q := Query{Name: "cdn.test", Asker: netip.MustParseAddr(c.asker), Subnet: netip.MustParsePrefix(c.subnet), IPv6: c.ipv6}
		if got := list(d.Nearest(q)); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
	if got := fmt.Sprint(d.Nameservers(Query{Name: "cdn.test", Asker: netip.MustParseAddr("10.0.0.53")})); got != "[10.0.0.1]" {
		t.Errorf("the name servers are %s", got)
	}
}
