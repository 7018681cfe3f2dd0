// Package oci is a pull-through registry, after the OCI distribution specification.
package oci

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
)

// Registry serves all of a node's registries.
type Registry struct {
	Repos  []*repo.Repo
	tokens tokens
	sizes  sizes
}

// Serve answers a request whose Path begins with /v2.
func (g *Registry) Serve(r *repo.Request) (*lookup.Response, error) {
	resp, err := g.serve(r)
	if err == nil {
		resp.Header.Set("Docker-Distribution-Api-Version", "registry/2.0")
	}
	return resp, err
}

func (g *Registry) serve(r *repo.Request) (*lookup.Response, error) {
	path, _ := url.PathUnescape(strings.TrimPrefix(strings.TrimPrefix(r.Path, "/v2"), "/"))
	if path == tokenPath {
		return issueToken(r)
	}
	presented := r.HTTP.Header.Get("Authorization") != ""
	login, ok := readToken(r)
	if !ok {
		return challenge(r, "", "invalid_token"), nil
	}
	if path == "" && !presented {
		// Docker and skopeo send their credentials only if this is refused.
		return challenge(r, "", ""), nil
	} else if path == "" {
		return r.Reply(http.StatusOK, http.Header{"Content-Type": {"application/json"}}, []byte("{}")), nil
	}
	t, ok := parseTarget(path)
	switch {
	case r.Proxied && (!ok || !r.Reads() || strings.Contains(strings.Join(login.Scopes, " "), ",push")):
		return g.relay(r, login)
	case !r.Reads():
		resp := Refusal(r, http.StatusMethodNotAllowed, "UNSUPPORTED", "this is a Cobweb cache, and takes no pushes or deletions; send them to the registry itself")
		resp.Header.Set("Allow", "GET, HEAD")
		return resp, nil
	case !ok:
		return Refusal(r, http.StatusNotFound, "UNSUPPORTED", "this Cobweb cache serves manifests, blobs, tag lists and referrers, by tag or by a SHA-256 or SHA-512 digest"), nil
	}
	asked := t.name
	if no := g.choose(r, &t); no != nil {
		return no, nil
	}
	r.Use(g.credentialFor(r.Repo, login.Credential))
	r.Send = func(out *http.Request, credential string) (*http.Response, error) {
		return g.tokens.send(r, out, credential, "repository:"+t.name+":pull")
	}
	resp, err := g.pull(r, t)
	if err != nil || resp.Status < 400 || resp.Status == http.StatusRequestedRangeNotSatisfiable {
		return resp, err
	}
	_ = resp.Body.Close()
	switch s := resp.Status; {
	case !presented && (s == http.StatusUnauthorized || s == http.StatusForbidden || s == http.StatusNotFound || s == http.StatusTooManyRequests):
		return challenge(r, asked, ""), nil // The client may have credentials that do better.
	case s == http.StatusUnauthorized:
		return challenge(r, asked, "insufficient_scope"), nil
	}
	return refusalOf(r, t, resp), nil
}

// choose finds the upstream: by ns, as containerd asks, or by the name's first segment.
// Otherwise it is Docker Hub, which Docker doesn't name, or else the first that is listed.
func (g *Registry) choose(r *repo.Request, t *target) *lookup.Response {
	first, rest, nested := strings.Cut(t.name, "/")
	switch ns := r.HTTP.URL.Query().Get("ns"); {
	case r.Proxied:
	case ns != "" && g.Named(ns) == nil:
		return Refusal(r, http.StatusNotFound, "NAME_UNKNOWN", fmt.Sprintf("this Cobweb cache doesn't serve %.100q; its operator can add it with --repo oci=URL", ns))
	case ns != "":
		r.Repo = g.Named(ns)
	case nested && g.Named(first) != nil:
		r.Repo, t.name = g.Named(first), rest
	case g.Named(spec.DockerHub) != nil:
		r.Repo = g.Named(spec.DockerHub)
	}
	if r.Name == spec.DockerHub && !strings.Contains(t.name, "/") {
		t.name = "library/" + t.name
	}
	if len(t.name) > 255 || !validName.MatchString(t.name) {
		return Refusal(r, http.StatusBadRequest, "NAME_INVALID", "that is not a repository's name, or begins with a registry that this Cobweb cache doesn't serve")
	}
	return nil
}

// Filed returns the upstream's URL for a path, or for the start of one.
func (g *Registry) Filed(r *repo.Request) []string {
	path, _ := url.PathUnescape(strings.TrimPrefix(strings.TrimPrefix(r.Path, "/v2"), "/"))
	t := target{name: strings.TrimSuffix(path, "/")}
	if m := pullPath.FindStringSubmatch(path); m != nil {
		t.name = m[1]
	}
	rest := path[len(t.name):]
	if named := g.Named(t.name); named != nil && !r.Proxied {
		return []string{named.Base + "/v2/"}
	} else if g.choose(r, &t) != nil {
		return nil
	}
	return []string{r.Base + "/v2/" + t.name + rest}
}

// Named returns the registry that image references call by a name, or nil.
func (g *Registry) Named(name string) *repo.Repo {
	for _, r := range g.Repos {
		if spec.Segment(r.Name) == spec.Segment(spec.RegistryName(name)) {
			return r
		}
	}
	return nil
}

func (g *Registry) pull(r *repo.Request, t target) (*lookup.Response, error) {
	folder := r.Base + "/v2/" + t.name + "/" + t.endpoint + "/"
	switch t.endpoint {
	case "manifests":
		return g.manifest(r, folder, t)
	case "blobs":
		resp, err := r.ServeFile(repo.File{URL: folder + t.reference, Digest: t.digest(), Guarded: true, Realm: r.Base, Size: g.sizes.of(r, t.name, t.reference)})
		if err == nil && resp.Status < 400 {
			resp.Header.Set("Docker-Content-Digest", t.reference)
		}
		return resp, err
	}
	query := r.HTTP.URL.Query()
	query.Del("ns")
	d, err := r.Document(repo.Query{URL: strings.TrimSuffix(folder+t.reference+"?"+query.Encode(), "?"), Limit: repo.ManifestLimit})
	if err != nil {
		return nil, err
	}
	defer d.Close()
	d.Paginate(r.HTTP.URL.EscapedPath())
	return d.Rewrite(func(out *bufio.Writer, in io.Reader) error {
		return repo.EditJSON(out, in, "", nil)
	})
}

// refusalOf words an upstream's refusal, which came without a body if it was asked with HEAD.
func refusalOf(r *repo.Request, t target, from *lookup.Response) *lookup.Response {
	unknown := cmp.Or(map[string]string{"manifests": "MANIFEST_UNKNOWN", "blobs": "BLOB_UNKNOWN"}[t.endpoint], "NAME_UNKNOWN")
	code := map[int]string{http.StatusNotFound: unknown, http.StatusForbidden: "DENIED", http.StatusTooManyRequests: "TOOMANYREQUESTS"}[from.Status]
	resp := Refusal(r, from.Status, cmp.Or(code, "UNKNOWN"), fmt.Sprintf("%s answered %d %s", r.Name, from.Status, http.StatusText(from.Status)))
	for _, field := range []string{"Retry-After", "Cache-Status"} {
		if lines := from.Header[field]; lines != nil {
			resp.Header[field] = lines
		}
	}
	resp.Outcome = from.Outcome
	return resp
}

// Failure words a failed fetch for a registry's client.
func Failure(r *repo.Request, cause *origin.Error) *lookup.Response {
	return Refusal(r, cause.Status(), "UNKNOWN", cause.Message)
}

// Refusal makes an error in the specification's form.
func Refusal(r *repo.Request, status int, code, message string) *lookup.Response {
	content, _ := json.Marshal(map[string]any{"errors": []map[string]string{{"code": code, "message": message}}})
	return r.Reply(status, http.Header{"Content-Type": {"application/json"}}, content)
}
