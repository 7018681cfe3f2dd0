// Package hostmatch matches host names against the patterns that an operator
// writes: "example.org", "*.example.org" (any depth, but not example.org
// itself), "cdn-*.example.org", "*" or an IP address, each with an optional
// ":PORT". A pattern without a port matches every port.
package hostmatch

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

// Set is a list of patterns. It is never changed, and a nil Set matches nothing.
type Set struct{ patterns []pattern }

type pattern struct{ host, port string }

// New compiles patterns. The error names the first one that is malformed.
func New(patterns []string) (*Set, error) {
	s := &Set{}
	for _, text := range patterns {
		p, err := parse(strings.TrimSpace(text))
		if err != nil {
			return nil, fmt.Errorf("host %q: %w", text, err)
		}
		s.patterns = append(s.patterns, p)
	}
	return s, nil
}

func parse(text string) (pattern, error) {
	if strings.ContainsAny(text, "/@?#") {
		return pattern{}, errors.New("give only the name, without a scheme or path, as in example.org or *.example.org")
	}
	host, port := Split(text)
	if port != "" {
		n, err := strconv.ParseUint(port, 10, 16)
		if err != nil || n == 0 {
			return pattern{}, errors.New("the port must be a number from 1 to 65535")
		}
		port = strconv.FormatUint(n, 10)
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		return pattern{addr.String(), port}, nil
	}
	labels := strings.Split(strings.TrimSuffix(host, "."), ".")
	for i, label := range labels {
		labels[i] = Canonical(label)
		if labels[i] == "" || strings.Trim(labels[i], "abcdefghijklmnopqrstuvwxyz0123456789-_*") != "" {
			return pattern{}, errors.New("not a host name; write one name such as example.org or *.example.org")
		}
	}
	return pattern{strings.Join(labels, "."), port}, nil
}

// Empty reports whether the set has no pattern.
func (s *Set) Empty() bool { return s == nil || len(s.patterns) == 0 }

// Match reports whether "HOST" or "HOST:PORT" fits a pattern. A missing port
// stands for both 80 and 443. It doesn't allocate for a lower-case name.
func (s *Set) Match(hostport string) bool {
	if s.Empty() {
		return false
	}
	host, port := Split(hostport)
	host = Canonical(host)
	for _, p := range s.patterns {
		samePort := p.port == "" || p.port == port || port == "" && (p.port == "80" || p.port == "443")
		if samePort && Glob(p.host, host) {
			return true
		}
	}
	return false
}

// Split parts a host from its port, which is empty when there is none. An IPv6
// address loses its brackets.
func Split(hostport string) (host, port string) {
	if rest, ok := strings.CutPrefix(hostport, "["); ok {
		host, port, _ = strings.Cut(rest, "]")
		return host, strings.TrimPrefix(port, ":")
	}
	if strings.Count(hostport, ":") != 1 {
		return hostport, ""
	}
	host, port, _ = strings.Cut(hostport, ":")
	return host, port
}

// Canonical returns the one spelling of a name: ASCII, in lower case and
// without a final dot.
func Canonical(host string) string {
	for i := range len(host) {
		if host[i] >= utf8.RuneSelf {
			if ascii, err := idna.Lookup.ToASCII(host); err == nil {
				host = ascii
			}
			break
		}
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}
