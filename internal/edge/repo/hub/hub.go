// Package hub is a Hugging Face hub, as its clients use one through HF_ENDPOINT.
//
// A file is fetched whole, through the link that the hub gives to clients without Xet, and
// is kept under its digest. xet.go serves it to the clients that insist on Xet.
package hub

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
)

const maxQuestion = 1 << 20

var (
	filePath   = regexp.MustCompile(`^(/(?:(?:datasets|spaces|kernels)/)?[\w.-]+(?:/[\w.-]+)?)/resolve/([^/]+)(/.+)$`)
	apiPath    = regexp.MustCompile(`^/api/(?:models|datasets|spaces|kernels)/[\w.-]+(?:/[\w.-]+)?(?:/(revision|tree|paths-info|refs|commits)(?:/([^/]+)(?:/.*)?)?)?$`)
	commitHash = regexp.MustCompile(`^[0-9a-f]{40}$`)
)

// Serve answers a request of a hub's client. Uploads and the rest of the API pass through.
func Serve(r *repo.Request) (*lookup.Response, error) {
	api := apiPath.FindStringSubmatch(r.Path)
	switch {
	case strings.HasPrefix(r.Path, xetRoot) && r.Reads():
		return serveXet(r)
	case api != nil && (r.Reads() || api[1] == "paths-info" && r.HTTP.Method == http.MethodPost):
		return serveListing(r, api[1])
	case r.Reads() && !strings.HasPrefix(r.Path, "/api/") && filePath.MatchString(r.Path):
		return serveFile(r)
	}
	return nil, repo.ErrPass
}

// Filed returns the URLs that a file's path stands for: its own, and one for every revision.
func Filed(r *repo.Request) []string {
	if m := filePath.FindStringSubmatch(r.Path); m != nil {
		return []string{r.Base + r.Path, r.Base + m[1] + m[3]}
	}
	return nil
}

// serveListing takes Xet's hashes out of a list of files, since a client that has one
// goes straight to the hub's Xet service.
func serveListing(r *repo.Request, endpoint string) (*lookup.Response, error) {
	q := repo.Query{URL: strings.TrimSuffix(r.Base+r.Path+"?"+r.HTTP.URL.RawQuery, "?"), Limit: repo.IndexLimit}
	if !r.Reads() {
		var err error
		if q.Body, err = io.ReadAll(io.LimitReader(r.HTTP.Body, maxQuestion+1)); err != nil || len(q.Body) > maxQuestion {
			return r.Text(http.StatusRequestEntityTooLarge, "ask about at most 1 MiB of paths at a time"), nil
		}
		q.Method, q.ContentType = http.MethodPost, r.HTTP.Header.Get("Content-Type")
	}
	d, err := r.Document(q)
	if err != nil {
		return nil, err
	}
	defer d.Close()
	if d.Paginate(r.Root + r.Path); endpoint != "tree" && endpoint != "paths-info" {
		return d.Relay()
	}
	return d.Rewrite(func(out *bufio.Writer, in io.Reader) error {
		return repo.EditJSON(out, in, "", func(_ string, entry map[string]json.RawMessage) bool {
			_, found := entry["xetHash"]
			delete(entry, "xetHash")
			return found
		})
	})
}

// file is what the hub says of a path at a revision.
type file struct {
	repo.File
	// pinned is the path at the commit that the revision stands for.
	pinned, commit, etag string
}

// resolve asks the hub about a file. If the client may not have it, no is the answer.
func resolve(r *repo.Request, path string) (f file, no *lookup.Response, err error) {
	m := filePath.FindStringSubmatch(path)
	if m == nil {
		return f, r.Text(http.StatusNotFound, "that is not the path of a file"), nil
	}
	q := repo.Query{URL: r.Base + path, Stay: true}
	if commitHash.MatchString(m[2]) {
		q.Lifetime = r.GrantLifetime
	} else {
		q.Lately = r.HTTP.Method == http.MethodGet && r.HTTP.Header["Range"] != nil && r.HTTP.Header.Get("Range") != "bytes=0-0"
	}
	d, err := r.Ask(q)
	if err != nil {
		return f, nil, err
	} else if d.Status >= 400 {
		return f, d.Reply(nil), nil
	}
	h := d.Header
	if f.etag = h.Get("X-Linked-Etag"); f.etag == "" {
		f.etag = h.Get("Etag")
	}
	if size, err := strconv.ParseInt(h.Get("X-Linked-Size"), 10, 64); err == nil {
		d.Size = size
	} else if d.Status != http.StatusOK {
		d.Size = -1
	}
	f.etag, f.commit = strings.Trim(strings.TrimPrefix(f.etag, "W/"), `"`), h.Get("X-Repo-Commit")
	if f.Digest = repo.ParseDigest("sha256:" + f.etag); f.Digest == "" && d.Size >= 0 {
		f.Digest = repo.ParseDigest("git:" + f.etag)
	}
	if !commitHash.MatchString(f.commit) || f.etag == "" {
		return f, nil, repo.Malformedf("the upstream names no commit and ETag for the file, as a hub does; check the URL of --repo huggingface")
	}
	f.pinned = m[1] + "/resolve/" + f.commit + m[3]
	if f.URL, f.Grant = r.Base+f.pinned, d; f.Digest != "" {
		f.Under, f.Realm = r.Base+m[1]+m[3], r.Base+m[1]
	}
	return f, nil, nil
}

func serveFile(r *repo.Request) (*lookup.Response, error) {
	f, no, err := resolve(r, r.Path)
	if no != nil || err != nil {
		return no, err
	}
	h := http.Header{"X-Repo-Commit": {f.commit}, "Etag": {`"` + f.etag + `"`}, "X-Linked-Etag": {`"` + f.etag + `"`}}
	if f.Grant.Size >= 0 {
		h.Set("X-Linked-Size", strconv.FormatInt(f.Grant.Size, 10))
	}
	if offerXet(r, f, h) && r.Accepts(xetInfoType) {
		h.Set("Content-Type", xetInfoType)
		return r.Reply(http.StatusOK, h, []byte("{}")), nil
	}
	// The client knows the hub's tag, and the cache has its own.
	wanted := http.Header{}
	if condition := r.HTTP.Header.Get("If-Range"); r.HTTP.Header["Range"] != nil && (condition == "" || condition == h.Get("Etag")) {
		wanted["Range"] = r.HTTP.Header["Range"]
	}
	resp, err := r.OpenFile(f.File, r.HTTP.Method, wanted)
	if err == nil && resp.Status < 400 {
		for field, lines := range h {
			resp.Header[field] = lines
		}
	}
	return resp, err
}
