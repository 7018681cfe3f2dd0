// Package pac writes the proxy auto-config file. It lists several live nodes and
// ends in DIRECT, so that a browser outlives any of them.
package pac

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/edge/directory"
)

// maxProxies bounds the timeouts that a browser sits through when it has left
// the cluster's network.
const maxProxies = 4

// The script sends private destinations past the nodes, which would refuse them.
const script = `function FindProxyForURL(url, host) {
  var nodes = "%s";
  var allowed = [%s];
  var refused = [%s];
  function within(ip, networks) {
    for (var i = 0; i < networks.length; i++) {
      if (isInNet(ip, networks[i][0], networks[i][1])) return true;
    }
    return false;
  }
  if (!/^(http|ws)s?:/i.test(url) || /^\[?(::1\]?$|f[cde][0-9a-f]{2}:)/i.test(host)) return "DIRECT";
  var ip = dnsResolve(host);
  if (!ip) return isPlainHostName(host) ? "DIRECT" : nodes;
  return within(ip, refused) && !within(ip, allowed) ? "DIRECT" : nodes;
}
`

var hostAndPort = regexp.MustCompile(`^([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\]):[0-9]{1,5}$`)

// Handler serves a PAC file made for the client that asks.
type Handler struct {
	Directory *directory.Directory
	// Allowed returns the private ranges that the nodes do fetch from.
	Allowed func() []netip.Prefix
}

func (h Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	client, _ := netip.ParseAddrPort(r.RemoteAddr)
	var list []string
	choices := h.Directory.Proxies(client.Addr().Unmap().WithZone(""))
	// The way that the client just came is known to work, through NAT too.
	proven := r.TLS == nil && hostAndPort.MatchString(r.Host)
	if proven && !slices.ContainsFunc(choices, func(c directory.Choice) bool { return c.Self }) {
		choices = slices.Insert(choices, 0, directory.Choice{Self: true})
	}
	for _, c := range choices {
		addr := c.Addr.String()
		if c.Self && proven {
			addr = r.Host
		}
		if entry := "PROXY " + addr; len(list) < maxProxies && !slices.Contains(list, entry) {
			list = append(list, entry)
		}
	}
	w.Header().Set("Content-Type", "application/x-ns-proxy-autoconfig")
	w.Header().Set("Cache-Control", "private, no-cache")
	_, _ = fmt.Fprintf(w, script, strings.Join(append(list, "DIRECT"), "; "), networks(h.Allowed()), networks(origin.RefusedRanges()))
}

// networks writes the IPv4 ranges as isInNet takes them. It knows no IPv6.
func networks(ranges []netip.Prefix) string {
	var pairs []string
	for _, p := range ranges {
		if p.Addr().Is4() {
			pairs = append(pairs, fmt.Sprintf(`["%s", "%s"]`, p.Masked().Addr(), net.IP(net.CIDRMask(p.Bits(), 32))))
		}
	}
	return strings.Join(pairs, ", ")
}
