package mirror

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
)

// Target returns the origin's URL for a request that m matched.
func (m *Mirror) Target(request *url.URL) *url.URL {
	u := rawurl.WithPath(m.Origin, m.Origin.EscapedPath()+below(request, m.Prefix))
	u.RawQuery, u.ForceQuery = request.RawQuery, request.ForceQuery
	return u
}

// below returns what follows a prefix in a path, as it was typed. The path may
// spell the prefix with fewer escapes.
func below(u *url.URL, prefix string) string {
	path := rawurl.Path(u)
	for range strings.Count(prefix, "/") {
		path = path[1+strings.IndexByte(path[1:]+"/", '/'):]
	}
	return path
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
	to, err := rawurl.Resolve(target, value)
	if err != nil || to.User != nil || to.Opaque != "" {
		return value
	}
	var best *Mirror
	var path string
	for i := range t {
		m := &t[i]
		rest, ok := m.cutOrigin(to)
		if !ok {
			continue
		}
		// Another mirror may hide this path, or this one may be for another name.
		if t.Match(host, m.Prefix+cmp.Or(rest, "/")) == m && (best == nil || len(m.Base) > len(best.Base)) {
			best, path = m, m.Prefix+cmp.Or(below(to, m.Origin.EscapedPath()), "/")
		}
	}
	tail := (&url.URL{RawQuery: to.RawQuery, ForceQuery: to.ForceQuery, Fragment: to.Fragment, RawFragment: to.RawFragment}).String()
	// A browser would take what follows two slashes, of either kind, for a host.
	if best != nil && !strings.HasPrefix(path, "//") && !strings.HasPrefix(path, `/\`) {
		return path + tail
	}
	if strings.HasPrefix(strings.ToLower(value), to.Scheme+":") {
		return value
	}
	return to.Scheme + "://" + to.Host + rawurl.Path(to) + tail // relative to the origin, not to the node
}
