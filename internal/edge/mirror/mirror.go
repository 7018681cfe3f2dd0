// Package mirror maps the requests that a node gets as a reverse proxy to their
// origins' URLs, and the origins' redirects back to the node.
package mirror

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
)

// Mirror serves one origin under a host, a path prefix, both or neither.
type Mirror struct {
	// Host is the name that clients use, without a port. Empty matches any.
	Host string
	// Prefix is where the origin appears, without a final slash.
	Prefix string
	// Origin has no default port, and its path has no final slash.
	Origin *url.URL
	// Base is Origin as text. What follows Prefix in a request is appended to it.
	Base string
	// Spares hold the same files as Origin, and are asked when it fails.
	Spares []*url.URL
}

// Table is a node's mirrors, the most specific first.
type Table []Mirror

// Parse reads mirrors written as [HOST][/PREFIX]=URL, or just URL. Several for one
// place are a pool.
func Parse(specs []string) (Table, error) {
	var t Table
	for _, spec := range specs {
		m, err := parse(spec)
		if err != nil {
			return nil, fmt.Errorf("mirror %q: %w", withoutPassword(spec), err)
		}
		if i := slices.IndexFunc(t, func(o Mirror) bool { return o.Host == m.Host && o.Prefix == m.Prefix }); i >= 0 {
			t[i].Spares = append(t[i].Spares, m.Origin)
		} else {
			t = append(t, m)
		}
	}
	slices.SortStableFunc(t, func(a, b Mirror) int {
		return cmp.Or(len(b.Host)-len(a.Host), len(b.Prefix)-len(a.Prefix))
	})
	return t, nil
}

func parse(spec string) (m Mirror, err error) {
	where, target, found := strings.Cut(strings.TrimSpace(spec), "=")
	if !found || strings.Contains(where, "://") {
		where, target = "", strings.TrimSpace(spec)
	}
	if m.Origin, err = ParseOrigin(target); err != nil {
		return m, err
	}
	m.Base = m.Origin.String()
	if strings.Contains(where, "*") {
		return m, errors.New("wildcards are not supported; leave HOST out to answer for every name")
	}
	u, err := url.Parse("http://" + where)
	if err != nil || u.User != nil || strings.ContainsAny(where, "?# ") || HasDotSegment(u.Path) {
		return m, errors.New("before the = write a host name, a /prefix or both")
	}
	if u.Port() != "" {
		return m, errors.New("leave the port out of HOST; a mirror answers on every port that the node listens on")
	}
	m.Host, m.Prefix = hostname(strings.ToLower(u.Host)), strings.TrimRight(u.EscapedPath(), "/")
	return m, nil
}

// ParseOrigin reads the URL of a folder, and drops its default port and final slash.
func ParseOrigin(target string) (*url.URL, error) {
	u, err := url.Parse(target)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return nil, errors.New("write the origin as a URL, such as https://example.org or /docs=https://example.org/manual")
	case u.User != nil:
		return nil, errors.New("leave the user and password out of the URL; clients send their own")
	case strings.ContainsAny(target, "?#") || HasDotSegment(u.Path):
		return nil, errors.New("the URL can have a plain path, but no query, fragment or dot segment")
	}
	if port, err := strconv.ParseUint(cmp.Or(u.Port(), "1"), 10, 16); err != nil || port == 0 {
		return nil, errors.New("the port must be between 1 and 65535")
	}
	return url.Parse(u.Scheme + "://" + Authority(u.Scheme, u.Host) + strings.TrimRight(u.EscapedPath(), "/"))
}

func withoutPassword(spec string) string {
	before, rest, _ := strings.Cut(spec, "://")
	if at := strings.LastIndexByte(rest, '@'); at >= 0 {
		return before + "://..." + rest[at:]
	}
	return spec
}

// Authority returns host in lower case and without the scheme's default port.
func Authority(scheme, host string) string {
	port := ":80"
	if scheme == "https" {
		port = ":443"
	}
	return strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(host), ":"), port)
}

// Origins lists the mirrored URLs.
func (t Table) Origins() []*url.URL {
	urls := make([]*url.URL, len(t))
	for i, m := range t {
		urls[i] = m.Origin
	}
	return urls
}

// Covers reports whether a URL is one of those that the mirrors fetch.
func (t Table) Covers(u *url.URL) bool {
	return slices.ContainsFunc(t, func(m Mirror) bool { _, ok := m.cutOrigin(u); return ok })
}

// cutOrigin returns the escaped path of an origin's URL below the mirrored folder.
func (m *Mirror) cutOrigin(u *url.URL) (string, bool) {
	rest, ok := cutPath(rawurl.Escaped(u), m.Origin.EscapedPath())
	return rest, ok && u.Scheme == m.Origin.Scheme && Authority(u.Scheme, u.Host) == m.Origin.Host
}

// Match returns the mirror for a Host field and an escaped path, or nil. It
// does not allocate.
func (t Table) Match(host, path string) *Mirror {
	host = hostname(host)
	for i := range t {
		m := &t[i]
		if _, ok := cutPath(path, m.Prefix); ok && (m.Host == "" || strings.EqualFold(m.Host, host)) {
			return m
		}
	}
	return nil
}

// hostname drops the port and the final dot.
func hostname(host string) string {
	if i := strings.LastIndexByte(host, ':'); i > strings.LastIndexByte(host, ']') {
		host = host[:i]
	}
	return strings.TrimSuffix(host, ".")
}

// cutPath removes a prefix that ends at a segment's end.
func cutPath(path, prefix string) (string, bool) {
	rest, ok := strings.CutPrefix(path, prefix)
	return rest, ok && (rest == "" || rest[0] == '/')
}

// HasDotSegment reports whether some origin might take a decoded path to climb
// out of the mirrored folder. Servers differ on backslashes, parameters, a # and
// the %uXXXX escapes of IIS.
func HasDotSegment(path string) bool {
	if strings.Contains(path, "%") {
		path = wideEscapes.Replace(strings.ToLower(path))
	}
	if !strings.Contains(path, "..") {
		return false
	}
	for segment := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' || r == '\\' || r == '#' }) {
		if name, _, _ := strings.Cut(segment, ";"); name == ".." {
			return true
		}
	}
	return false
}

var wideEscapes = strings.NewReplacer("%u002e", ".", "%u002f", "/", "%u005c", "/")
