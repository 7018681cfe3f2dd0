package object

import (
	"net/url"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
)

// A named object is one whose key a part of the node chose, and that part alone can
// fetch. Its scheme keeps it apart from every URL that a client can ask for.
const namedScheme = "named+"

// Named returns the URL of a named object. It is filed under a plain URL, so that an
// operator can find it. id tells it from the others that are filed there.
func Named(under *url.URL, id string) *url.URL {
	return &url.URL{Scheme: namedScheme + under.Scheme, Host: strings.TrimSuffix(under.Host, map[string]string{"http": ":80", "https": ":443"}[under.Scheme]), Path: under.Path + "/@" + id}
}

// NamedPrefix begins the key of each named object that is filed under a plain URL or, if
// below is set, under any that begins with it.
func NamedPrefix(u *url.URL, below bool) string {
	prefix := httpcache.Key(Named(u, ""), "")
	if below {
		return strings.TrimSuffix(prefix, "/@")
	}
	return prefix
}

// IsNamed reports whether a key, or a URL's scheme, is a named object's.
func IsNamed(key string) bool { return strings.HasPrefix(key, namedScheme) }

// PlainRoot returns the root of the site that a named object is filed under.
func PlainRoot(named *url.URL) *url.URL {
	return &url.URL{Scheme: strings.TrimPrefix(named.Scheme, namedScheme), Host: named.Host, Path: "/"}
}

// PlainURL returns the URL that a named object's key is filed under, and any other key as it is.
func PlainURL(key string) string {
	if i := strings.LastIndex(key, "/@"); i >= 0 && IsNamed(key) {
		return key[len(namedScheme):i]
	}
	return key
}
