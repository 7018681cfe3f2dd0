package router

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"runtime"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/oci"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
)

// maxParts bounds the requests that one name can lead to.
const maxParts = 100_000

// indexTypes choose the forms of an index that pip and npm ask for.
const indexTypes = "application/vnd.pypi.simple.v1+json, application/json"

// Warm fetches an image or a model by name, with the requests that a client would make.
// It reports false if the name can be neither here.
func (t *Router) Warm(ctx context.Context, req warm.Request) (_ warm.Result, ok bool) {
	scheme, name, explicit := strings.Cut(req.URL, "://")
	if !explicit {
		scheme, name = "", req.URL
	}
	hub := slices.IndexFunc(t.routes, func(r route) bool { return r.Kind == spec.HuggingFace })
	first, _, _ := strings.Cut(name, "/")
	image := (scheme == "" || scheme == "docker") && len(t.registry.Repos) > 0
	model := hub >= 0 && (scheme == "hf" || scheme == "" && !strings.Contains(name, ":") && t.registry.Named(first) == nil)
	w := &warming{ctx: ctx, router: t, request: req}
	var err error
	switch {
	case image && model && req.Header.Get("Authorization") != "":
		err = fmt.Errorf("that could be an image or a model, and the credentials are for one: write docker://%s or hf://%[1]s", name)
	case model:
		if err = w.model(t.routes[hub].folder, name); err != nil && image && w.parts == 1 {
			if asImage := w.image(name); asImage != nil {
				err = fmt.Errorf("as a model, %w; as an image, %w", err, asImage)
			} else {
				err = nil
			}
		}
	case image:
		err = w.image(name)
	default:
		return warm.Result{}, false
	}
	return w.result(err), true
}

// WarmURL fetches a URL as a repository's client would. It is a node's URL, which the Router
// covers, or else may be an upstream's. It reports false if no repository keeps that.
func (t *Router) WarmURL(ctx context.Context, req warm.Request, u *url.URL, atNode bool) (_ warm.Result, ok bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r := (&http.Request{Method: http.MethodGet, URL: u, Host: u.Host, Header: http.Header{"Accept": {indexTypes}}}).WithContext(ctx)
	maps.Copy(r.Header, req.Header)
	pass := func(*http.Request) (*lookup.Response, error) { return nil, repo.ErrPass }
	var resp *lookup.Response
	var err error
	if atNode {
		resp, err = t.Direct(r, true, pass)
	} else {
		resp, err = t.Proxied(r, pass)
	}
	w := &warming{request: req}
	if err == nil {
		err = w.read(r, resp, io.Discard)
	}
	return w.result(err), !errors.Is(err, repo.ErrPass)
}

type warming struct {
	ctx     context.Context
	router  *Router
	request warm.Request
	// source is the farthest that any content came from.
	source       cachestatus.Source
	bytes, parts int64
}

func (w *warming) result(err error) warm.Result {
	result := warm.Result{URL: w.request.URL, Status: http.StatusOK, Bytes: w.bytes, Source: w.source.String()}
	if err != nil {
		result.Status, result.Error = 0, err.Error()
	}
	return result
}

func (w *warming) get(path string, to io.Writer) (http.Header, error) {
	return w.send(http.MethodGet, path, to)
}

// send copies the body of a path at the node, and returns its header.
func (w *warming) send(method, path string, to io.Writer) (http.Header, error) {
	ctx, cancel := context.WithCancel(w.ctx)
	defer cancel()
	r, err := http.NewRequestWithContext(ctx, method, "http://cobweb"+path, nil)
	if w.parts++; err != nil || w.parts > maxParts || !w.router.Covers(r.URL.EscapedPath()) {
		return nil, errors.New("that is no name of an image or a model, or it has too many parts")
	}
	r.Header.Set("Authorization", w.request.Header.Get("Authorization"))
	resp, err := w.router.Direct(r, true, func(*http.Request) (*lookup.Response, error) {
		return nil, errors.New("that is no name of an image or a model")
	})
	if err != nil {
		return nil, err
	}
	return resp.Header, w.read(r, resp, to)
}

func (w *warming) read(r *http.Request, resp *lookup.Response, to io.Writer) error {
	defer resp.Body.Close()
	if resp.Status == http.StatusUnauthorized {
		return errors.New("it doesn't exist, or needs credentials: give them with --header 'Authorization: ...'")
	} else if resp.Status != http.StatusOK {
		text, _ := io.ReadAll(io.LimitReader(resp.Body, 300))
		return fmt.Errorf("%s: %d %s", r.URL.Path, resp.Status, cmp.Or(strings.TrimSpace(string(text)), http.StatusText(resp.Status)))
	} else if resp.Outcome.Reason != "" {
		return fmt.Errorf("%s can't be cached: %s", r.URL.Path, resp.Outcome.Reason)
	}
	n, err := io.Copy(to, resp.Body)
	if w.bytes += n; to == io.Discard && r.Method == http.MethodGet {
		w.source = max(w.source, resp.Outcome.Source)
	}
	return err
}

// image takes [REGISTRY/]NAME[:TAG][@DIGEST].
func (w *warming) image(reference string) error {
	name, digest, _ := strings.Cut(reference, "@")
	tag := "latest"
	if i := strings.LastIndexByte(name, ':'); i > strings.LastIndexByte(name, '/') {
		name, tag = name[:i], name[i+1:]
	}
	if host, _, nested := strings.Cut(name, "/"); nested && strings.ContainsAny(host, ".:") && w.router.registry.Named(host) == nil {
		return fmt.Errorf("the node doesn't serve %s; start it with --repo oci=https://%[1]s", host)
	}
	return w.manifest("/v2/"+name, cmp.Or(digest, tag), 0)
}

func (w *warming) manifest(folder, reference string, depth int) error {
	var content strings.Builder
	if _, err := w.get(folder+"/manifests/"+url.PathEscape(reference), &content); err != nil {
		return err
	}
	m, err := oci.ParseManifest([]byte(content.String()))
	if err != nil {
		return err
	}
	wanted, found := cmp.Or(w.request.Platform, "linux/"+runtime.GOARCH), false
	for _, d := range m.Manifests {
		p := d.Platform
		if depth < 4 && (wanted == "all" || p.OS == "" || strings.HasPrefix(p.OS+"/"+p.Architecture+"/"+p.Variant+"/", wanted+"/")) {
			if found, err = true, w.manifest(folder, d.Digest, depth+1); err != nil {
				return err
			}
		}
	}
	if len(m.Manifests) > 0 && !found {
		return fmt.Errorf("the image has nothing for %s; name another with --platform, or all", wanted)
	}
	if m.Config != nil {
		m.Layers = append(m.Layers, *m.Config)
	}
	for _, d := range m.Layers {
		if len(d.URLs) == 0 {
			if _, err := w.get(folder+"/blobs/"+url.PathEscape(d.Digest), io.Discard); err != nil {
				return err
			}
		}
	}
	return nil
}

// model takes [datasets/]OWNER/NAME[@REVISION].
func (w *warming) model(folder, reference string) error {
	name, revision, _ := strings.Cut(reference, "@")
	revision = url.PathEscape(cmp.Or(revision, "main"))
	api := folder + "/api/models/" + name
	if strings.HasPrefix(name, "datasets/") || strings.HasPrefix(name, "spaces/") {
		api = folder + "/api/" + name
	}
	var info struct{ SHA string }
	if _, err := w.decode(api+"/revision/"+revision, &info); err != nil {
		return err
	}
	for page := api + "/tree/" + url.PathEscape(info.SHA) + "?recursive=true&expand=false"; page != ""; {
		var entries []struct{ Type, Path string }
		h, err := w.decode(page, &entries)
		if err != nil {
			return err
		}
		for _, entry := range entries {
			if entry.Type != "file" {
				continue
			}
			// Some clients ask for each file at the commit, and others at the revision.
			files, path := folder+"/"+name+"/resolve/", (&url.URL{Path: "/" + entry.Path}).EscapedPath()
			if _, err := w.get(files+url.PathEscape(info.SHA)+path, io.Discard); err != nil {
				return err
			}
			if _, err := w.send(http.MethodHead, files+revision+path, io.Discard); err != nil {
				return err
			}
		}
		page, _, _ = strings.Cut(strings.TrimPrefix(h.Get("Link"), "<http://cobweb"), ">")
	}
	return nil
}

func (w *warming) decode(path string, v any) (http.Header, error) {
	var content strings.Builder
	h, err := w.get(path, &content)
	if err != nil {
		return nil, err
	}
	return h, repo.Unreadable("JSON", json.Unmarshal([]byte(content.String()), v))
}
