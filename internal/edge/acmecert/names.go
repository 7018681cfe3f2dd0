package acmecert

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/idna"
)

// Names checks the names for a certificate, and returns them in ASCII and in
// order, so that nodes agree however each was told.
func Names(given []string) ([]string, error) {
	var names []string
	for _, name := range given {
		host, wildcard := strings.CutPrefix(strings.TrimSuffix(strings.TrimSpace(name), "."), "*.")
		host, err := idna.New(idna.MapForLookup(), idna.VerifyDNSLength(true)).ToASCII(host)
		if _, notAddress := netip.ParseAddr(host); err != nil || notAddress == nil || !strings.Contains(host, ".") {
			return nil, fmt.Errorf("%q is not a name for a certificate; write it like cdn.example.org or *.cdn.example.org", name)
		}
		if wildcard {
			host = "*." + host
		}
		names = append(names, host)
	}
	slices.Sort(names)
	names = slices.Compact(names)
	// Authorities refuse an order in which a wildcard covers another name.
	covered := slices.Clone(names)
	return slices.DeleteFunc(names, func(name string) bool {
		_, parent, _ := strings.Cut(name, ".")
		return !IsWildcard(name) && slices.Contains(covered, "*."+parent)
	}), nil
}

// IsWildcard reports whether a name can be proved only through DNS.
func IsWildcard(name string) bool { return strings.HasPrefix(name, "*.") }
