// Package npm is an npm registry, after that project's documents on package metadata.
//
// A tarball's link becomes NAME/-/FILE at the node, which is also where npm looks when a
// lock file leaves the link out. One that the upstream keeps elsewhere is found through
// the package's metadata, so a link leads nowhere that the upstream doesn't.
package npm

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
)

const (
	abbreviatedType = "application/vnd.npm.install-v1+json"
	abbreviated     = abbreviatedType + "; q=1.0, application/json; q=0.8, */*"
	full            = "application/json"
)

var validPath = regexp.MustCompile(`^/((?:@[\w.~!*'()-]+/)?[A-Za-z0-9][\w.~!*'()-]*|@[\w.~-]+/[\w.~-]+)(?:/-/((?:@[\w.~-]+/)?[\w.~!*'()+-]+\.tgz))?/?$`)

// lockedPath finds a package's name within a tarball's path: before /-/, or else by its scope.
var lockedPath = regexp.MustCompile(`^.*?/((?:@[\w.~-]+/)?\w[\w.~-]*)/-/.+\.tgz$|^/.+?/(@[\w.~-]+/\w[\w.~-]*)/.`)

// parsePath returns the package that a decoded path is about, and the tarball if it names one.
func parsePath(path string) (name, tarball string, ok bool) {
	m := validPath.FindStringSubmatch(path)
	if m == nil {
		return "", "", false
	}
	return m[1], m[2], true
}

// Serve answers a request of npm or its like. Audits, searches and publishing pass through.
func Serve(r *repo.Request) (*lookup.Response, error) {
	decoded, _ := url.PathUnescape(r.Path)
	name, tarball, ok := parsePath(decoded)
	// From a lock file, npm may replace only the upstream's host, and keep its folder.
	if rest, found := strings.CutPrefix(decoded, r.URLs[0].Path+"/"); !ok && found && !r.Proxied {
		name, tarball, ok = parsePath("/" + rest)
		ok = ok && tarball != ""
	}
	plain := r.HTTP.URL.RawQuery == ""
	fixed := ok && plain // Any other path means what the metadata says.
	if (!ok || tarball != "" && !plain) && r.Reads() && !r.Proxied {
		name, tarball = findLocked(r, decoded)
		ok, plain = tarball != "", true
	}
	switch {
	case !ok || !r.Reads() || !plain, r.Proxied && tarball == "" && !r.Accepts("json"):
		return nil, repo.ErrPass
	case tarball != "":
		return serveTarball(r, name, tarball, fixed)
	}
	accept := full
	if r.Accepts(abbreviatedType) {
		accept = abbreviated
	}
	d, err := r.Document(metadata(r, name, accept))
	if err != nil {
		return nil, err
	}
	defer d.Close()
	if d.Header.Set("Vary", "Accept"); r.Proxied {
		return d.Relay()
	}
	return d.Rewrite(func(out *bufio.Writer, in io.Reader) error {
		return walk(out, in, func(version, link string) string {
			return r.Root + "/" + name + "/-/" + fileName(r, name, version, link)
		})
	})
}

func metadata(r *repo.Request, name, accept string) repo.Query {
	return repo.Query{URL: r.Base + "/" + strings.Replace(name, "/", "%2f", 1), Accept: accept, Limit: repo.IndexLimit}
}

// fileName is what a tarball is called here: as at the upstream, if it is in the usual folder there.
func fileName(r *repo.Request, name, version, link string) string {
	if u, err := url.Parse(link); err == nil && u.RawQuery == "" {
		below, _ := r.Below(u)
		below, _ = url.PathUnescape(below)
		if owner, tarball, _ := parsePath(below); owner == name && tarball != "" {
			return tarball
		}
	}
	return usualName(name, url.PathEscape(version))
}

func usualName(name, version string) string { return path.Base(name) + "-" + version + ".tgz" }

// walk copies a package's metadata, in either form. visit returns each version's new link, or "".
func walk(out *bufio.Writer, in io.Reader, visit func(version, link string) string) error {
	return repo.EditJSON(out, in, "versions", func(version string, entry map[string]json.RawMessage) bool {
		var dist map[string]json.RawMessage
		var link string
		if json.Unmarshal(entry["dist"], &dist) != nil || json.Unmarshal(dist["tarball"], &link) != nil || link == "" {
			return false
		}
		if link = visit(version, link); link == "" {
			return false
		}
		dist["tarball"], _ = json.Marshal(link)
		entry["dist"], _ = json.Marshal(dist)
		return true
	})
}

// serveTarball tries the usual place first, since an install from a lock file needs no metadata.
func serveTarball(r *repo.Request, name, tarball string, fixed bool) (*lookup.Response, error) {
	usual := r.Base + "/" + name + "/-/" + tarball
	resp, err := r.ServeFile(repo.File{URL: usual, Fixed: fixed})
	for _, stored := range []bool{true, false} {
		if err == nil && resp.Status < 400 || r.Proxied || r.Context().Err() != nil {
			break
		}
		_, link := find(r, name, stored, func(version, _ string) bool { return tarball == usualName(name, version) })
		if link != "" && link != usual {
			if err == nil {
				_ = resp.Body.Close()
			}
			resp, err = r.ServeFile(repo.File{URL: link})
		} else if link != "" {
			break
		}
	}
	return resp, err
}

// findLocked returns the package and the tarball that a lock file's link stands for, if npm
// has put the node in place of its host and it is not in the usual place.
func findLocked(r *repo.Request, path string) (name, tarball string) {
	m := lockedPath.FindStringSubmatch(path)
	if m == nil || strings.HasPrefix(path, "/-/") {
		return "", ""
	}
	name = m[1] + m[2]
	for _, stored := range []bool{true, false} {
		version, link := find(r, name, stored, func(_, link string) bool {
			u, err := url.Parse(link)
			return err == nil && u.Path == path
		})
		if link != "" {
			return name, fileName(r, name, version, link)
		}
	}
	return "", ""
}

// find returns the version and the link that fit in a package's metadata, or neither.
func find(r *repo.Request, name string, stored bool, fits func(version, link string) bool) (version, link string) {
	for _, accept := range []string{abbreviated, full} {
		q := metadata(r, name, accept)
		q.Stored = stored
		d, err := r.Document(q)
		if err != nil {
			continue // The other form may be stored.
		}
		if in, err := d.Open(); err == nil && d.Status == http.StatusOK {
			_ = walk(bufio.NewWriter(io.Discard), in, func(v, l string) string {
				if fits(v, l) {
					version, link = v, l
				}
				return ""
			})
		}
		if d.Close(); d.Status < 500 {
			break
		}
	}
	return version, link
}
