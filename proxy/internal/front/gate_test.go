package front

import (
	"errors"
	"net"
	"testing"
)

// caller is a connection that only has an address.
type caller struct {
	net.Conn
	ip string
}

func (c caller) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.ParseIP(c.ip)} }

func (caller) Close() error { return nil }

func TestNoAddressOrSubnetTakesEveryConnection(t *testing.T) {
	g := NewGate(t.Context(), Limits{Connections: 4, PerClient: 2})
	admit := func(ip string, want error) *Socket {
		t.Helper()
		s, err := g.Admit(caller{ip: ip})
		if !errors.Is(err, want) {
			t.Fatalf("%s, with %d open: got %v, want %v", ip, g.Open(), err, want)
		}
		return s
	}
	first := admit("2001:db8::1", nil)
	admit("2001:db8::1", nil)
	admit("2001:db8::1", ErrClientFull)
	admit("2001:db8::2", nil)
	admit("2001:db8::3", ErrClientFull)
	admit("2001:db8:0:1::1", nil)
	admit("192.0.2.1", ErrFull)
	admit("127.0.0.1", ErrFull)
	_ = first.Close()
	admit("2001:db8::3", nil)
}
