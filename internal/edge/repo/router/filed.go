package router

import (
	"net/http"
	"net/url"

	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
)

// Filed returns the URLs that the repositories store a URL's content under. It is a node's
// URL, which the Router covers, or else may be an upstream's.
func (t *Router) Filed(u *url.URL, atNode bool) (filed []*url.URL) {
	in := &http.Request{URL: u}
	for i := range t.routes {
		to := &t.routes[i]
		if atNode && to == t.at(u.EscapedPath()) {
			return to.filedUnder(to.direct(in, u.Scheme, true))
		} else if path, ok := to.Below(u); ok && !atNode {
			filed = append(filed, to.filedUnder(&repo.Request{Repo: to.Repo, HTTP: in, Path: path, Proxied: true})...)
		}
	}
	return filed
}

func (to *route) filedUnder(r *repo.Request) (filed []*url.URL) {
	var links []string
	if to.filed != nil {
		links = to.filed(r)
	}
	if links == nil {
		links = []string{to.Base + r.Path}
	}
	for _, link := range links {
		if u, err := url.Parse(link); err == nil {
			filed = append(filed, u)
		}
	}
	return filed
}
