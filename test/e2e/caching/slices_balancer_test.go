package caching_test

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// backend is one of the servers behind a name, with its own tag for a file.
type backend struct {
	tag      string
	modified int64
	body     []byte
}

func (s backend) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "max-age=3600")
	w.Header().Set("Etag", `"`+s.tag+`"`)
	http.ServeContent(w, r, "", time.Unix(s.modified, 0), bytes.NewReader(s.body))
}

func TestSlicesFromServersThatDisagreeOnATag(t *testing.T) {
	c := cluster.Start(t, 3, cluster.Options{Seams: cluster.SmallSlices, Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" }})
	body := testkit.Bytes(11, 8*cluster.SliceSize+17)
	first := backend{"a", 1e9, body}
	// begun returns a file whose first two slices and last came from the first server, after
	// which the given servers answer in turn.
	begun := func(t *testing.T, servers ...backend) (*testkit.Origin, string, *cluster.Node) {
		var turn atomic.Int32
		o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
			if turn.Load() == 0 {
				first.ServeHTTP(w, r)
			} else {
				servers[int(turn.Add(1))%len(servers)].ServeHTTP(w, r)
			}
		})
		url := o.URL + "/file"
		wantRange(t, c.NonHome(url), url, body, 0, 2*cluster.SliceSize)
		wantRange(t, c.NonHome(url), url, body, len(body)-1, len(body))
		turn.Store(1)
		return o, url, c.NonHome(url)
	}
	// An invalidation that arrives late may cost one more download.
	kept := func(t *testing.T, o *testkit.Origin, n *cluster.Node, url string) {
		testkit.Eventually(t, "the file is served without the origin", func() bool {
			before := o.Total()
			testkit.WantReply(t, n.Get(url), 200, string(body))
			return o.Total() == before
		})
	}

	t.Run("the rest comes from a server that has the first tag", func(t *testing.T) {
		second := backend{"b", 2e9, body}
		_, url, n := begun(t, first, second)
		testkit.WantReply(t, n.Get(url), 200, string(body))
		_, url, n = begun(t, first, second)
		wantRange(t, n, url, body, 100, len(body)-100)
	})
	t.Run("a file that begins with the bytes sent takes over, and is kept whole", func(t *testing.T) {
		o, url, n := begun(t, backend{"b", 1e9, body}, backend{"c", 1e9, body})
		testkit.WantReply(t, n.Get(url), 200, string(body))
		kept(t, o, n, url)
	})
	t.Run("with a new tag on every reply the file is soon kept whole", func(t *testing.T) {
		var serial atomic.Int32
		o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
			backend{fmt.Sprint(serial.Add(1)), 1e9, body}.ServeHTTP(w, r)
		})
		url := o.URL + "/file"
		n := c.NonHome(url)
		testkit.WantReply(t, n.Get(url), 200, string(body))
		wantRange(t, n, url, body, 3*cluster.SliceSize, 6*cluster.SliceSize)
		kept(t, o, n, url)
	})
	t.Run("another version never takes over", func(t *testing.T) {
		editedAt := func(offset int) []byte {
			edited := slices.Clone(body)
			edited[offset]++
			edited[len(edited)-1]++
			return edited
		}
		for name, test := range map[string]struct {
			server backend
			header []string
		}{
			"the last byte sent differs": {server: backend{"b", 1e9, editedAt(2*cluster.SliceSize - 1)}},
			"it is newer":                {server: backend{"b", 2e9, editedAt(5 * cluster.SliceSize)}},
			"it is longer":               {server: backend{"b", 1e9, append(slices.Clone(body), 0)}},
			"the client has other parts": {backend{"b", 1e9, editedAt(5 * cluster.SliceSize)}, []string{"Range", fmt.Sprint("bytes=0-", len(body)-2)}},
		} {
			_, url, n := begun(t, test.server)
			if r, err := testkit.Fetch(n.Client, http.MethodGet, url, test.header...); err == nil || !bytes.HasPrefix(body, r.Body) {
				t.Errorf("%s: got %d bytes and %v", name, len(r.Body), err)
			}
			testkit.WantReply(t, n.Get(url), 200, string(test.server.body))
		}
	})
}
