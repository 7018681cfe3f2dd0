package node

import (
	"fmt"
	"net/netip"
	"testing"
)

func TestAPeerForbidsOnlyWhatMayBeItsOwn(t *testing.T) {
	f := &forbidden{machine: []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("172.17.0.1")}}
	const remote, loopback, beside = "192.0.2.2", "127.0.0.1", "192.0.2.1"
	for _, c := range []struct{ from, entry, want string }{
		{remote, "127.0.0.1:8889", "[]"},
		{remote, "[::ffff:127.0.0.1]:8889", "[]"},
		{remote, "172.17.0.1:8889", "[]"},
		{remote, "203.0.113.9:80", "[]"},
		{remote, "203.0.113.9:443", "[]"},
		{remote, "", "[]"},
		{remote, "192.0.2.2:80", "[192.0.2.2:80]"},
		{remote, "[::]:8889", "[192.0.2.2:8889]"},
		{remote, "10.1.1.2:8889", "[10.1.1.2:8889]"},
		{"", "[::]:8889", "[]"},
		{loopback, "127.0.0.1:8889", "[127.0.0.1:8889]"},
		{loopback, "203.0.113.9:443", "[]"},
		{beside, "127.0.0.1:8889", "[127.0.0.1:8889]"},
		{beside, "[::]:8889", "[[::]:8889]"},
	} {
		from, _ := netip.ParseAddr(c.from)
		entry, _ := netip.ParseAddrPort(c.entry)
		if got := fmt.Sprint(f.trustedPorts([]netip.AddrPort{entry}, from)); got != c.want {
			t.Errorf("%q on the card of a peer at %q forbids %s; want %s", c.entry, c.from, got, c.want)
		}
	}
}

func TestAnAdminCardNamesEveryWayIn(t *testing.T) {
	machine := []netip.Addr{netip.MustParseAddr("10.0.0.2")}
	advertised := []string{"node.example.org:8890", "203.0.113.7:18890", "10.0.0.2:8890"}
	for listener, want := range map[string]string{
		"[::]:8889":      "[[::]:8889 10.0.0.2:8889 203.0.113.7:8889]",
		"127.0.0.1:8889": "[127.0.0.1:8889]",
	} {
		if got := fmt.Sprint(adminCard(netip.MustParseAddrPort(listener), machine, advertised)); got != want {
			t.Errorf("listening on %s: %s; want %s", listener, got, want)
		}
	}
}
