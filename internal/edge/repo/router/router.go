// Package router gives each request for a repository to the protocol of its kind.
package router

import (
	"errors"
	"fmt"
	"hash/maphash"
	"net/http"
	"net/url"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/gomod"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/hub"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/npm"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/oci"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/pypi"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
)

// Router holds a node's repositories. A nil Router has none.
type Router struct {
	routes   []route
	registry oci.Registry
	modules  gomod.Proxy
	public   publicFiles
}

type route struct {
	*repo.Repo
	// folder is where the repository is at the node.
	folder string
	serve  func(*repo.Request) (*lookup.Response, error)
	// filed, if set, returns the URLs that a request's content is stored under, if not its own.
	filed func(*repo.Request) []string
	index *pypi.Index
}

// New makes a Router. LoadCredentials must follow.
func New(cfg *repo.Config, specs []spec.Repo) *Router {
	t := &Router{public: publicFiles{seed: maphash.MakeSeed()}}
	for _, s := range specs {
		r := route{Repo: repo.New(cfg, s), folder: s.Folder()}
		switch s.Kind {
		case spec.OCI:
			r.serve, t.registry.Repos = t.registry.Serve, append(t.registry.Repos, r.Repo)
			r.filed = t.registry.Filed
		case spec.PyPI:
			r.index = pypi.New()
			r.serve, r.filed = r.index.Serve, pypi.Filed
		case spec.NPM:
			r.serve = npm.Serve
		case spec.Go:
			r.serve, t.modules.Repos = t.modules.Serve, append(t.modules.Repos, r.Repo)
		case spec.HuggingFace:
			r.serve, r.filed = hub.Serve, hub.Filed
		}
		t.routes = append(t.routes, r)
	}
	return t
}

// LoadCredentials reads the files of the node's own credentials.
func (t *Router) LoadCredentials() (err error) {
	for _, r := range t.routes {
		err = errors.Join(err, r.Own.Load(r.Credentials))
	}
	return err
}

// Covers reports whether a path at the node is a repository's. It does not allocate.
func (t *Router) Covers(path string) bool { return t != nil && t.at(path) != nil }

func (t *Router) at(path string) *route {
	for i := range t.routes {
		if rest, ok := strings.CutPrefix(path, t.routes[i].folder); ok && (rest == "" || rest[0] == '/') {
			return &t.routes[i]
		}
	}
	return nil
}

// Fetch is the path of a request that is no repository's.
type Fetch = func(*http.Request) (*lookup.Response, error)

// Direct answers a request for a path that the Router covers. Its URL is the one that the
// client used. known is false for a client that only --public lets in.
func (t *Router) Direct(in *http.Request, known bool, fetch Fetch) (*lookup.Response, error) {
	scheme := in.URL.Scheme
	if in.Header.Get("X-Forwarded-Proto") == "https" { // It shapes only this client's links.
		scheme = "https"
	}
	httpcache.DropForwarding(in.Header)
	to := t.at(in.URL.EscapedPath())
	r := to.direct(in, scheme, known)
	resp, err := to.answer(r)
	if r.FileKey != "" && r.Repo == to.Repo {
		t.public.note(in.URL.EscapedPath(), r.FileKey)
	}
	if !errors.Is(err, repo.ErrPass) {
		return resp, err
	}
	as := mirror.Table{{Prefix: to.folder, Origin: to.URLs[0], Base: to.Base}}
	out := *in
	out.URL = as[0].Target(in.URL)
	out.Host = out.URL.Host
	if resp, err = fetch(&out); err == nil {
		as.Rewrite(resp.Header, in.Host, out.URL)
	}
	return resp, err
}

func (to *route) direct(in *http.Request, scheme string, known bool) *repo.Request {
	r := &repo.Request{Repo: to.Repo, HTTP: in, Path: in.URL.EscapedPath(), Root: scheme + "://" + in.Host, Known: known}
	if to.Kind != spec.OCI {
		r.Path, r.Root = strings.TrimPrefix(r.Path, to.folder), r.Root+to.folder
	}
	return r
}

// Proxied answers a request for an upstream's own URL, and leaves any other to fetch.
func (t *Router) Proxied(in *http.Request, fetch Fetch) (*lookup.Response, error) {
	if t == nil || mirror.HasDotSegment(in.URL.Path) || hasOtherCredentials(in.Header) {
		return fetch(in)
	}
	for i := range t.routes {
		to := &t.routes[i]
		path, ok := to.Below(in.URL)
		root := (&url.URL{Scheme: in.URL.Scheme, Host: in.URL.Host}).String() + strings.TrimSuffix(in.URL.EscapedPath(), path)
		if to.index != nil && (to.Hosts(in.URL) || in.Header["Authorization"] == nil) {
			if listed, found := to.index.Listed(in); found {
				path, ok = listed, true
			}
		}
		if !ok || to.Kind == spec.OCI && !strings.HasPrefix(path, "/v2/") {
			continue
		}
		resp, err := to.answer(&repo.Request{Repo: to.Repo, HTTP: in, Path: path, Root: root, Proxied: true, Known: true})
		if !errors.Is(err, repo.ErrPass) {
			return resp, err
		}
	}
	return fetch(in)
}

// hasOtherCredentials reports a cookie or an API key, which only the plain path sends on.
func hasOtherCredentials(h http.Header) bool {
	for name := range h {
		if name != "Authorization" && httpcache.Credential(name) {
			return true
		}
	}
	return false
}

func (to *route) answer(r *repo.Request) (*lookup.Response, error) {
	if mirror.HasDotSegment(r.HTTP.URL.Path) {
		return r.Text(http.StatusBadRequest, "a repository takes no path with a .. in it"), nil
	}
	retry := *r
	r.Use(r.HTTP.Header.Get("Authorization"))
	resp, err := to.serve(r)
	if to.Offline && r.Credential != "" && r.Reads() && repo.Down(resp, err) {
		// This credential was never granted it, but anyone may have what is public.
		retry.Anonymous = true
		if public, failure := to.serve(&retry); failure == nil && public.Status < 400 {
			if err == nil {
				_ = resp.Body.Close()
			}
			return public, nil
		} else if failure == nil {
			_ = public.Body.Close()
		}
	}
	if !origin.IsFailure(err) {
		return resp, err
	}
	cause := origin.Classify(err)
	if to.Kind == spec.OCI {
		return oci.Failure(r, cause), nil
	}
	resp = r.Text(cause.Status(), fmt.Sprintf("Cobweb could not get this from %s: %s", to.URLs[0].Host, cause.Message))
	if to.Kind == spec.HuggingFace {
		resp.Header.Set("X-Error-Message", cause.Message)
	}
	return resp, nil
}
