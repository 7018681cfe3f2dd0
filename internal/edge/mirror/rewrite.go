package mirror

import (
	"net/http"
	"net/url"
	"strings"
)

// Target returns the origin's URL for a request that m matched.
func (m *Mirror) Target(request *url.URL) (*url.URL, error) {
	u, err := url.Parse(m.Base + strings.TrimPrefix(request.EscapedPath(), m.Prefix))
	if err != nil {
		return nil, err
	}
	u.RawQuery, u.ForceQuery = request.RawQuery, request.ForceQuery
	return u, nil
}

// locationFields are the response fields that Rewrite changes.
var locationFields = [...]string{"Location", "Content-Location"}

// Rewrites reports whether Rewrite might change a response's header.
func Rewrites(h http.Header) bool {
	return h[locationFields[0]] != nil || h[locationFields[1]] != nil
}

// Rewrite points the locations in a response back at the node, where a mirror
// covers them. The client asked for host, and the response came from target.
func (t Table) Rewrite(h http.Header, host string, target *url.URL) {
	for _, name := range locationFields {
		if values := h[name]; len(values) == 1 {
			h[name] = []string{t.location(values[0], host, target)}
		}
	}
}

// location answers with a path where it can. That holds whatever scheme, name
// and port the client used, even behind a load balancer.
func (t Table) location(value, host string, target *url.URL) string {
	to, err := target.Parse(value)
	if err != nil || to.User != nil || to.Opaque != "" {
		return value
	}
	var best *Mirror
	var path string
	for i := range t {
		m := &t[i]
		rest, ok := cutPath(to.EscapedPath(), m.Origin.EscapedPath())
		if !ok || to.Scheme != m.Origin.Scheme || Authority(to.Scheme, to.Host) != m.Origin.Host {
			continue
		}
		if rest == "" {
			rest = "/"
		}
		// Another mirror may hide this path, or this one may be for another name.
		if t.Match(host, m.Prefix+rest) == m && (best == nil || len(m.Base) > len(best.Base)) {
			best, path = m, m.Prefix+rest
		}
	}
	if best == nil || strings.HasPrefix(path, "//") {
		if reference, _ := url.Parse(value); reference.IsAbs() {
			return value
		}
		return to.String() // relative to the origin, not to the node
	}
	tail := url.URL{RawQuery: to.RawQuery, ForceQuery: to.ForceQuery, Fragment: to.Fragment, RawFragment: to.RawFragment}
	return path + tail.String()
}
