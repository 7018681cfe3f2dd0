// Package alias gives the many mirrors of an archive one name. A request for any of them is
// fetched from, and stored under, the URL that the operator chose. The mirror that the
// client named is never asked, so it can't put anything in the cache for the others.
package alias

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
)

const maxRedirects = 5

// Alias maps the folders that fit a pattern to one.
type Alias struct {
	from string
	// scheme is empty for both.
	scheme string
	hosts  *hostmatch.Set
	folder string
	// URLs are a pool, and things are stored under the first.
	URLs []*url.URL
}

// Table is a node's aliases. The first that fits applies.
type Table []Alias

// Parse reads aliases written as [SCHEME://]HOST[/PATH]=URL, where * stands for anything.
func Parse(specs []string) (t Table, err error) {
	for _, spec := range specs {
		from, target, _ := strings.Cut(strings.TrimSpace(spec), "=")
		a, err := parse(strings.TrimSuffix(strings.TrimRight(from, "/"), "/*"), target)
		if err != nil {
			return nil, fmt.Errorf("--alias for %q: %w", from[strings.LastIndexByte(from, '@')+1:], err)
		}
		if i := slices.IndexFunc(t, func(o Alias) bool { return o.from == a.from }); i >= 0 {
			t[i].URLs = append(t[i].URLs, a.URLs...)
		} else {
			t = append(t, a)
		}
	}
	return t, nil
}

func parse(from, target string) (a Alias, err error) {
	if a.from = from; target == "" {
		return a, errors.New("write it as FROM=URL, such as *.example.org/debian=http://deb.example.org/debian")
	}
	if scheme, rest, found := strings.Cut(from, "://"); found {
		a.scheme, from = strings.ToLower(scheme), rest
	}
	if a.scheme != "" && a.scheme != "http" && a.scheme != "https" || strings.ContainsAny(from, "?#@ ") {
		return a, errors.New("before the = write a host and a plain path, with http:// or https:// or neither")
	}
	host, _, _ := strings.Cut(from, "/")
	if a.hosts, err = hostmatch.New([]string{host}); err != nil {
		return a, err
	}
	u, err := mirror.ParseOrigin(target)
	a.folder, a.URLs = from[len(host):], []*url.URL{u}
	return a, err
}

// Resolve returns the URL that one stands for, or nil if no alias covers it.
func (t Table) Resolve(u *url.URL) *url.URL {
	if len(t) == 0 || mirror.HasDotSegment(u.Path) {
		return nil
	}
	path, port := rawurl.Path(u), u.Port()
	for _, a := range t {
		if rest, ok := strings.CutPrefix(httpcache.Key(u, ""), a.URLs[0].String()); ok && strings.HasPrefix(rest, "/") {
			return u
		}
	}
	if port == "" {
		port = map[string]string{"http": "80", "https": "443"}[u.Scheme]
	}
	for _, a := range t {
		if a.scheme != "" && a.scheme != u.Scheme || !a.hosts.Match(strings.TrimSuffix(u.Host, ":"+port)+":"+port) {
			continue
		}
		for end := range len(path) { // The shortest folder that fits.
			if path[end] == '/' && hostmatch.Glob(a.folder, path[:end]) {
				to := rawurl.WithPath(a.URLs[0], a.URLs[0].EscapedPath()+path[end:])
				to.RawQuery, to.ForceQuery = u.RawQuery, u.ForceQuery
				return to
			}
		}
	}
	return nil
}

// Do fetches a request from where its alias leads. One with credentials goes to the host
// that they are for.
func (t Table) Do(r *http.Request, fetch func(*http.Request) (*lookup.Response, error)) (*lookup.Response, error) {
	to := t.Resolve(r.URL)
	if to == nil || r.Method != http.MethodGet && r.Method != http.MethodHead || r.ContentLength != 0 || !httpcache.SenderOf(r.Header).Anonymous() {
		return fetch(r)
	}
	for left := maxRedirects; ; left-- {
		out := *r
		out.URL, out.Host = to, to.Host
		resp, err := fetch(&out)
		if err != nil || resp.Status/100 != 3 || resp.Header["Location"] == nil {
			return resp, err
		}
		next, err := to.Parse(resp.Header.Get("Location"))
		if err != nil {
			return resp, nil //nolint:nilerr // The client may make more of it.
		}
		// A redirect to one of the mirrors would bring the client straight back here.
		if back := t.Resolve(next); back == nil || back == next || left == 0 {
			resp.Header["Location"] = []string{next.String()}
			return resp, nil
		}
		_, to = resp.Body.Close(), next
	}
}
