package proxy

import (
	"net/http"
	"net/netip"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
	"github.com/cobweb-proxy/cobweb/internal/edge/users"
)

// Access says who may use a Proxy, and how. The zero Access serves loopback only.
type Access struct {
	// Clients may use everything, as loopback may.
	Clients []netip.Prefix
	// Public opens the mirrors and the gateway to anyone.
	Public bool
	// Users, if set, are the only ones who may use the forward proxy.
	Users *users.List
	// Intercept lists the HTTPS hosts that are cached.
	Intercept *hostmatch.Set
}

// SetAccess applies new rules from the next request on, on open connections too.
func (p *Proxy) SetAccess(a Access) { p.access.Store(&a) }

// knows reports whether the client is one of the node's own.
func (a *Access) knows(client netip.Addr) bool {
	for _, p := range a.Clients {
		if p.Contains(client) || p.Addr().Is4In6() && p.Contains(netip.AddrFrom16(client.As16())) {
			return true
		}
	}
	return client.IsLoopback()
}

// admits applies the client rules. forward is set for a client that uses the
// node as a proxy, and not as a web server.
func (a *Access) admits(client netip.Addr, forward bool) bool {
	return a.Public && !forward || a.knows(client)
}

// admit checks the client of a request, and its password.
func (x *exchange) admit(forward bool) *refusal {
	client := x.session.socket.Client
	if !x.access.admits(client, forward) {
		x.Header().Set("Connection", "close")
		return refuse(http.StatusForbidden, "http_request_denied",
			"your address may not use this node; its operator can let it in with --allow-client %s", netip.PrefixFrom(client, client.BitLen()))
	}
	if x.credential = x.session.credential; x.session.intercepted == "" {
		x.credential = x.request.Header.Get("Proxy-Authorization")
	}
	if !forward || x.access.Users == nil {
		return nil
	}
	var ok bool
	if x.user, ok = x.access.Users.Check(x.request.Context(), x.credential); ok {
		if x.session.conn != nil {
			x.session.fastPath.verifiedLogin = verifiedLogin{x.access.Users, x.credential, x.user}
		}
		return nil
	}
	if x.session.intercepted != "" {
		// Inside TLS the client would take a challenge for the origin's.
		x.Header().Set("Connection", "close")
		return refuse(http.StatusForbidden, "http_request_denied", "the proxy's passwords have changed; connect again")
	}
	x.Header().Set("Proxy-Authenticate", `Basic realm="Cobweb", charset="UTF-8"`)
	return refuse(http.StatusProxyAuthRequired, "http_request_denied", "this proxy needs a valid user name and password")
}
