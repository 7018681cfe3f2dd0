// Package gomod is a Go module proxy, after the GOPROXY protocol in the Go Modules Reference.
package gomod

import (
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/mod/module"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
)

// documentLimit is the go command's own limit on a go.mod file.
const documentLimit = 16 << 20

// resource is what a path of the protocol stands for.
type resource int

const (
	unknown resource = iota
	moving           // a list, a branch, or the checksum database's latest state
	fixed            // a version's .info or .mod, or a tile
	archive          // a version's .zip
)

func classify(path string) resource {
	if rest, ok := strings.CutPrefix(path, "/sumdb/"); ok {
		_, tile, found := strings.Cut(rest, "/tile/")
		if _, err := tlog.ParseTilePath("tile/" + tile); found && err == nil && !strings.Contains(rest, "/lookup/") {
			return fixed
		}
		return moving
	}
	_, file, found := strings.Cut(path, "/@v/")
	if strings.HasSuffix(path, "/@latest") || found && file == "list" {
		return moving
	}
	for ending, kind := range map[string]resource{".info": fixed, ".mod": fixed, ".zip": archive} {
		if escaped, ok := strings.CutSuffix(file, ending); ok {
			// Anything short of a full version, such as v1.2 or a branch, is a query.
			if version, err := module.UnescapeVersion(escaped); err == nil && version != "" && version == module.CanonicalVersion(version) {
				return kind
			}
			return map[resource]resource{fixed: moving, archive: unknown}[kind]
		}
	}
	return unknown
}

// Proxy serves all of a node's Go repositories. One that has the name of a checksum
// database stands for it, since not every upstream relays one.
type Proxy struct{ Repos []*repo.Repo }

// database returns the repository that a path below /sumdb/ names, and the path there.
func (p *Proxy) database(path string) (*repo.Repo, string) {
	for _, db := range p.Repos {
		if rest, ok := strings.CutPrefix(path, "/sumdb/"+db.Name+"/"); ok {
			return db, "/" + rest
		}
	}
	return nil, ""
}

// Serve answers a request of the go command.
func (p *Proxy) Serve(r *repo.Request) (*lookup.Response, error) {
	path, _ := url.PathUnescape(r.Path)
	kind := classify(path)
	switch {
	case (kind == unknown || !r.Reads()) && r.Proxied:
		return nil, repo.ErrPass
	case kind == unknown || !r.Reads():
		return r.Text(http.StatusNotFound, "this is a Go module proxy, and that is not one of its requests"), nil
	}
	if db, rest := p.database(path); rest == "/supported" {
		return r.Reply(http.StatusOK, nil, nil), nil
	} else if db != nil {
		r.Repo, path = db, rest
		r.Use("") // The client's credential is for the proxy.
	}
	link := r.Base + (&url.URL{Path: path}).EscapedPath()
	switch kind {
	case archive:
		return r.ServeFile(repo.File{URL: link, Immutable: true, Fixed: true})
	case fixed:
		return r.Relay(repo.Query{URL: link, Lifetime: repo.Forever, Limit: documentLimit})
	default:
		return r.Relay(repo.Query{URL: link, Limit: documentLimit})
	}
}
