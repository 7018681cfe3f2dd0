package oci

import (
	"bufio"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
)

// manifest resolves a tag with HEAD, which registries don't count as a pull.
func (g *Registry) manifest(r *repo.Request, folder string, t target) (*lookup.Response, error) {
	digest, size := t.digest(), g.sizes.of(r, t.name, t.reference)
	if digest == "" {
		tag, err := r.Ask(repo.Query{URL: folder + t.reference, Accept: manifestTypes})
		if err != nil {
			return nil, err
		} else if tag.Status != http.StatusOK {
			return tag.Reply(nil), nil
		}
		if digest = parseDigest(tag.Header.Get("Docker-Content-Digest")); digest == "" {
			return unlabelledManifest(r, folder+t.reference)
		}
		if size = tag.Size; r.HTTP.Method == http.MethodHead && size > 0 {
			g.sizes.note(r, t.name, Descriptor{Digest: string(digest), Size: size})
			label(tag.Header, digest, size)
			return tag.Reply(nil), nil
		}
	}
	resp, err := r.OpenFile(repo.File{URL: folder + string(digest), Accept: manifestTypes, Digest: digest, Guarded: true, Size: size, Limit: repo.ManifestLimit}, http.MethodGet, nil)
	if err != nil || resp.Status != http.StatusOK {
		return resp, err
	}
	defer resp.Body.Close()
	content, err := io.ReadAll(resp.Body)
	if err != nil {
		return nil, err
	}
	m, err := ParseManifest(content)
	if err != nil {
		return nil, err
	}
	g.sizes.note(r, t.name, m.parts()...)
	label(resp.Header, digest, int64(len(content)))
	delete(resp.Header, "Accept-Ranges")
	reply := r.Reply(http.StatusOK, resp.Header, content)
	reply.Outcome = resp.Outcome
	return reply, nil
}

// unlabelledManifest serves a tag of a registry that doesn't state digests.
func unlabelledManifest(r *repo.Request, link string) (*lookup.Response, error) {
	d, err := r.Document(repo.Query{URL: link, Accept: manifestTypes, Limit: repo.ManifestLimit})
	if err != nil {
		return nil, err
	}
	defer d.Close()
	return d.Rewrite(func(out *bufio.Writer, in io.Reader) error {
		content, err := io.ReadAll(in)
		if err == nil {
			_, err = ParseManifest(content)
		}
		label(d.Header, repo.Digest(fmt.Sprintf("sha256:%x", sha256.Sum256(content))), int64(len(content)))
		_, _ = out.Write(content)
		return err
	})
}

func label(h http.Header, digest repo.Digest, size int64) {
	h.Set("Docker-Content-Digest", string(digest))
	h.Set("Etag", `"`+string(digest)+`"`)
	h.Set("Content-Length", fmt.Sprint(size))
}

// sizes remembers what manifests say of their parts, for the credential that was served
// them and will ask for those next. The zero value is ready.
type sizes struct {
	once  sync.Once
	known *lru.Cache[[sha256.Size]byte, int64]
}

// maxNoted is more layers than an image can have.
const maxNoted = 256

func (s *sizes) key(r *repo.Request, name, digest string) [sha256.Size]byte {
	s.once.Do(func() { s.known, _ = lru.New[[sha256.Size]byte, int64](16 * maxNoted) })
	return sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q", r.Base, r.Credential, name, digest))
}

func (s *sizes) note(r *repo.Request, name string, parts ...Descriptor) {
	for _, d := range parts[:min(len(parts), maxNoted)] {
		key := s.key(r, name, d.Digest)
		s.known.Add(key, d.Size)
	}
}

// of returns a part's size, or 0.
func (s *sizes) of(r *repo.Request, name, digest string) int64 {
	key := s.key(r, name, digest)
	size, _ := s.known.Get(key)
	return size
}
