// Package pypi is a Python package index, after the simple repository API (PEPs 503, 658
// and 691).
//
// A rewritten link names a project and one of its files, and holds no URL. The node looks
// the file up in that project's page, so a link leads nowhere that the upstream doesn't.
package pypi

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
)

const (
	jsonType   = "application/vnd.pypi.simple.v1+json"
	preferJSON = jsonType + ", application/vnd.pypi.simple.v1+html; q=0.1, text/html; q=0.01"
	onlyHTML   = "text/html"
)

var (
	projectPage = regexp.MustCompile(`^/simple/([A-Za-z0-9._-]+)(/?)$`)
	filePath    = regexp.MustCompile(`^/files/([a-z0-9-]+)/([0-9a-f]{16})/([^/]+)$`)
	separators  = regexp.MustCompile(`[-_.]+`)
)

// Index serves one repository.
type Index struct {
	// listed maps the links in pages that went to proxied clients unchanged to their paths here.
	// A page speaks for another host's URL only to the client that asked for the page.
	listed *lru.Cache[string, string]
}

// New makes an Index.
func New() *Index {
	listed, _ := lru.New[string, string](32768) // Only a size below one fails.
	return &Index{listed}
}

// Listed returns the path here of a file that a proxied client asks for, on any host.
func (x *Index) Listed(r *http.Request) (string, bool) {
	file, isMetadata := strings.CutSuffix(r.URL.String(), ".metadata")
	path, ok := x.listed.Get(listing(r, file))
	if isMetadata {
		path += ".metadata"
	}
	return path, ok
}

func listing(r *http.Request, link string) string {
	client, _, _ := net.SplitHostPort(r.RemoteAddr)
	return client + " " + link
}

// Serve answers a request of pip or its like.
func (x *Index) Serve(r *repo.Request) (*lookup.Response, error) {
	page, file := projectPage.FindStringSubmatch(r.Path), filePath.FindStringSubmatch(r.Path)
	switch {
	case !r.Reads():
	case r.Path == "/simple/":
		return r.Relay(repo.Query{URL: r.Base + r.Path, Accept: accept(r), Limit: repo.IndexLimit})
	case page != nil && page[2] == "" && !r.Proxied:
		return r.Reply(http.StatusMovedPermanently, http.Header{"Location": {page[1] + "/"}}, nil), nil
	case page != nil && page[2] != "":
		return x.project(r, normal(page[1]))
	case file != nil:
		return serveFile(r, file[1], file[2], file[3])
	}
	return nil, repo.ErrPass
}

func normal(project string) string { return separators.ReplaceAllString(strings.ToLower(project), "-") }

// Filed returns the URL that a page or a file is stored under, if a path is one's.
func Filed(r *repo.Request) []string {
	if page := projectPage.FindStringSubmatch(r.Path); page != nil {
		return []string{r.Base + "/simple/" + normal(page[1]) + "/"}
	} else if file := filePath.FindStringSubmatch(r.Path); file != nil {
		return []string{r.Base + "/simple/" + file[1] + "/" + file[3]}
	}
	return nil
}

func accept(r *repo.Request) string {
	if r.Accepts(jsonType) {
		return preferJSON
	}
	return onlyHTML
}

func pageQuery(r *repo.Request, project, accept string) repo.Query {
	return repo.Query{URL: r.Base + "/simple/" + project + "/", Accept: accept, Limit: repo.IndexLimit}
}

func walk(out *bufio.Writer, d *repo.Document, in io.Reader, visit visitor) error {
	if strings.Contains(d.Header.Get("Content-Type"), "json") {
		return walkJSON(out, in, d.URL, visit)
	}
	return walkHTML(out, in, d.URL, visit)
}

func (x *Index) project(r *repo.Request, project string) (*lookup.Response, error) {
	d, err := r.Document(pageQuery(r, project, accept(r)))
	if err != nil {
		return nil, err
	}
	defer d.Close()
	if d.Header.Set("Vary", "Accept"); r.Proxied {
		delete(d.Header, "Etag") // The links have to be noted each time.
		delete(d.Header, "Last-Modified")
	}
	return d.Rewrite(func(out *bufio.Writer, in io.Reader) error {
		return walk(out, d, in, func(l link) string {
			path := "/files/" + project + "/" + l.id() + "/" + url.PathEscape(l.filename())
			if !r.Proxied {
				return "../.." + path + (&url.URL{Fragment: l.url.Fragment}).String()
			}
			// A client sends no credentials to a second host, so it couldn't be shown the page again.
			if plain := *l.url; r.HTTP.Header["Authorization"] == nil || r.Hosts(l.url) {
				plain.Fragment, plain.RawFragment = "", ""
				x.listed.Add(listing(r.HTTP, plain.String()), path)
			}
			return l.url.String()
		})
	})
}

// serveFile goes by the stored page, and then by a fresh one: the link may be new, or have expired.
func serveFile(r *repo.Request, project, id, escaped string) (resp *lookup.Response, err error) {
	asked, _ := url.PathUnescape(escaped)
	filename, isMetadata := strings.CutSuffix(asked, ".metadata")
	queries := []repo.Query{pageQuery(r, project, preferJSON), pageQuery(r, project, onlyHTML), pageQuery(r, project, preferJSON)}
	queries[0].Stored, queries[1].Stored = true, true
	for i, q := range queries {
		if resp != nil {
			_ = resp.Body.Close()
		}
		var l *link
		if l, resp, err = find(r, q, id, filename); l == nil {
			continue
		}
		l.url.Fragment, l.url.RawFragment = "", ""
		f := repo.File{Digest: l.digest}
		if isMetadata {
			l.url.Path, l.url.RawPath, f.Digest = l.url.Path+".metadata", l.url.EscapedPath()+".metadata", l.metadata
		}
		if f.URL = l.url.String(); f.Digest != "" {
			f.Under = r.Base + "/simple/" + project + "/" + url.PathEscape(asked)
		}
		if resp, err = r.ServeFile(f); err != nil || resp.Status < 400 || resp.Status > http.StatusGone || i == len(queries)-1 {
			break
		}
	}
	return resp, err
}

// find returns a link of a project's page, or else the answer for the client.
func find(r *repo.Request, q repo.Query, id, filename string) (found *link, resp *lookup.Response, err error) {
	d, err := r.Document(q)
	if err != nil {
		return nil, nil, err
	}
	defer d.Close()
	if d.Status != http.StatusOK {
		return nil, d.Reply(nil), nil
	}
	in, err := d.Open()
	if err == nil {
		err = walk(bufio.NewWriter(io.Discard), d, in, func(l link) string {
			if found == nil && l.filename() == filename && l.id() == id {
				found = &l
			}
			return ""
		})
	}
	if found == nil && err == nil {
		resp = r.Text(http.StatusNotFound, "the project's page lists no such file")
	}
	return found, resp, err
}
