package gateway

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
)

// site is an origin that has a name in the gateway's domain:
// HOST[.PORT][.https].DOMAIN, where port 443 also means HTTPS.
type site struct{ scheme, host, port string }

func defaultPort(scheme string) string {
	if scheme == "https" {
		return "443"
	}
	return "80"
}

// authority is the site as it stands in a URL.
func (s site) authority() string {
	if s.port == defaultPort(s.scheme) {
		return s.host
	}
	return s.host + ":" + s.port
}

// labels is what precedes the domain in the site's name.
func (s site) labels() string {
	labels := strings.Replace(s.authority(), ":", ".", 1)
	if s.scheme == "https" {
		labels += ".https"
	}
	return labels
}

// siteOf reads the "HOST[:PORT]" of a link.
func siteOf(scheme, authority string) (site, bool) {
	host, port := hostmatch.Split(authority)
	s := site{scheme, hostmatch.Canonical(host), strings.TrimLeft(cmp.Or(port, defaultPort(scheme)), "0")}
	named, ok := parseLabels(s.labels())
	return s, ok && named == s
}

// parseLabels is the inverse of site.labels.
func parseLabels(labels string) (site, bool) {
	s := site{scheme: "http"}
	var secure bool
	if s.host, secure = strings.CutSuffix(labels, ".https"); secure {
		s.scheme = "https"
	}
	s.port = defaultPort(s.scheme)
	// The last number of an IPv4 address is not a port.
	if dot := strings.LastIndexByte(s.host, '.'); dot > 0 && isNumber(s.host[dot+1:]) {
		if _, err := netip.ParseAddr(s.host); err != nil {
			s.host, s.port = s.host[:dot], s.host[dot+1:]
		}
	}
	if s.port == "443" {
		s.scheme = "https"
	}
	return s, isName(s.host) && isPort(s.port)
}

func isNumber(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }

func isPort(s string) bool {
	_, err := strconv.ParseUint(s, 10, 16)
	return err == nil && s[0] != '0'
}

// maxName is the longest name that DNS can carry.
const maxName = 253

func isName(host string) bool {
	for label := range strings.SplitSeq(host, ".") {
		if label == "" || len(label) > 63 || strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-_") != "" {
			return false
		}
	}
	return len(host) <= maxName
}

// parseDomain checks a gateway's domain and returns its one spelling.
func parseDomain(text string) (string, error) {
	domain := hostmatch.Canonical(strings.TrimPrefix(strings.TrimPrefix(text, "*"), "."))
	if !isName(domain) || isNumber(domain[strings.LastIndexByte(domain, '.')+1:]) {
		return "", fmt.Errorf("--gateway-domain %q is not a domain: write a name such as cdn.example.org, without a scheme or port", text)
	}
	return domain, nil
}
