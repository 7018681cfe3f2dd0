package httpcache

import (
	"net/url"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
)

// Key returns the cache key of a URL with the given query: scheme and host in
// lower case, no default port, no user name and no fragment (RFC 9110, 4.2.3).
// Path and query keep their spelling, since origins may tell spellings apart. A
// key never contains a space.
func Key(u *url.URL, rawQuery string) string {
	scheme, host := strings.ToLower(u.Scheme), strings.ToLower(u.Host)
	switch scheme {
	case "http":
		host = strings.TrimSuffix(host, ":80")
	case "https":
		host = strings.TrimSuffix(host, ":443")
	}
	host = strings.TrimSuffix(host, ":")
	if strings.HasPrefix(host, "[") { // Of all hosts, only an IPv6 zone may hold a space.
		host = strings.ReplaceAll(host, " ", "%20")
	}
	path := rawurl.Path(u)
	if path == "" {
		path = "/"
	}
	if rawQuery == "" && !u.ForceQuery {
		return scheme + "://" + host + path
	}
	return scheme + "://" + host + path + "?" + strings.ReplaceAll(rawQuery, " ", "%20")
}
