package gateway

import (
	"cmp"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
)

// linkMapper is one request's view of the gateway. It is the rewrite.Links of the
// reply: links keep the scheme and port by which the client came.
type linkMapper struct {
	*sites
	// page is the site that was asked for.
	page site
	// scheme and port are the client's. port is empty or starts with a colon.
	scheme, port string
}

// Site implements rewrite.Links.
func (v *linkMapper) Site(scheme, authority string) (string, bool) {
	s, ok := siteOf(cmp.Or(scheme, v.page.scheme), authority)
	if !ok || !v.serves(s) {
		return "", false
	}
	return v.scheme + "://" + s.labels() + v.suffix + v.port, true
}

// original turns a URL in the gateway back into the origin's. Any other stays.
func (v *linkMapper) original(link string) string {
	u, err := rawurl.Parse(link)
	if err != nil {
		return link
	}
	s, ok := v.site(u.Host)
	if !ok {
		return link
	}
	u.Scheme, u.Host = s.scheme, s.authority()
	return rawurl.String(u)
}

// Policy implements rewrite.Links. Wherever a policy lets a page load from a
// served site, it now also lets it load from that site's name in the gateway.
func (v *linkMapper) Policy(policy string) string {
	if strings.Contains(policy, ",") { // Several policies in one field.
		policies := strings.Split(policy, ",")
		for i := range policies {
			policies[i] = v.Policy(policies[i])
		}
		return strings.Join(policies, ",")
	}
	var directives []string
	for directive := range strings.SplitSeq(policy, ";") {
		words := strings.Fields(directive)
		if len(words) == 0 {
			directives = append(directives, directive)
			continue
		}
		name := strings.ToLower(words[0])
		if name == "upgrade-insecure-requests" && v.scheme == "http" {
			continue // It would send the browser to a port that speaks no TLS.
		}
		if strings.Contains(name, "-src") || name == "base-uri" || name == "form-action" || name == "frame-ancestors" {
			directive = v.widen(directive, words[1:])
		}
		directives = append(directives, directive)
	}
	return strings.Join(directives, ";")
}

// widen adds to a directive the spellings of its sources that it lacks.
func (v *linkMapper) widen(directive string, sources []string) string {
	listed := map[string]bool{}
	for _, source := range sources {
		listed[source] = true
	}
	words := []string{directive}
	for _, source := range sources {
		for _, added := range v.sources(source) {
			if !listed[added] {
				listed[added], words = true, append(words, added)
			}
		}
	}
	return strings.Join(words, " ")
}

// sources spells one source of a policy in the gateway's domain.
func (v *linkMapper) sources(source string) (spellings []string) {
	if strings.EqualFold(source, "https:") && v.scheme == "http" {
		return []string{"http://*.https" + v.suffix + v.port}
	}
	scheme, rest, found := strings.Cut(source, "://")
	if !found {
		scheme, rest = v.page.scheme, source
	}
	authority, path := rest, ""
	if slash := strings.IndexByte(rest, '/'); slash >= 0 {
		authority, path = rest[:slash], rest[slash:]
	}
	// A source that allows HTTP allows HTTPS as well.
	schemes := map[string][]string{"http": {"http", "https"}, "https": {"https"}}[strings.ToLower(scheme)]
	for _, scheme := range schemes {
		if parent, wild := strings.CutPrefix(authority, "*."); wild {
			if s, ok := siteOf(scheme, parent); ok && v.servesBelow(s.host) {
				spellings = append(spellings, v.scheme+"://*."+s.labels()+v.suffix+v.port+path)
			}
		} else if spelling, ok := v.Site(scheme, authority); ok {
			spellings = append(spellings, spelling+path)
		}
	}
	return spellings
}

// servesBelow reports whether some subdomain of parent is served.
func (s *sites) servesBelow(parent string) bool {
	return s.allow.Match("*."+parent) || slices.ContainsFunc(s.patterns, func(pattern string) bool {
		host, _ := hostmatch.Split(pattern)
		return strings.HasSuffix(hostmatch.Canonical(host), "."+parent)
	})
}
