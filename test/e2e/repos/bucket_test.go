package repos_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func resolveTestNames(cfg *origin.Config) { cfg.Resolver = testkit.Resolver{} }

// bucket is object storage as S3 is: each link is signed anew, is good for GET alone, and
// is refused if it comes with credentials too.
type bucket struct {
	*testkit.Origin
	links sync.Map
}

func newBucket(t testing.TB) *bucket {
	b := &bucket{}
	b.Origin = testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		content, ok := b.links.Load(r.URL.RequestURI())
		switch {
		case r.Header["Authorization"] != nil:
			t.Error("the bucket was sent credentials")
			w.WriteHeader(http.StatusBadRequest)
		case !ok || r.Method != http.MethodGet:
			w.WriteHeader(http.StatusForbidden)
		default:
			w.Header().Set("Content-Type", "application/octet-stream")
			in := content.(*io.SectionReader)
			w.Header().Set("Etag", fmt.Sprintf(`"%d"`, in.Size()))
			http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(in, 0, in.Size()))
		}
	})
	return b
}

// sign returns a new link to some content.
func (b *bucket) sign(path string, content []byte) string {
	return b.signLarge(path, io.NewSectionReader(bytes.NewReader(content), 0, int64(len(content))))
}

func (b *bucket) signLarge(path string, content *io.SectionReader) string {
	link := path + "?X-Amz-Expires=600&X-Amz-Signature=" + rand.Text()
	b.links.Store(link, content)
	return b.URL + link
}
