package caching_test

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestNamedObjectIsFetchedOnceByAnAskingNode(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, cluster.Options{Seams: cluster.SmallSlices})
	for id, size := range map[string]int{"small": 1000, "sliced": 20 * cluster.SliceSize} {
		content, u := testkit.Bytes(1, size), object.Named(&url.URL{Scheme: "https", Host: "example.org", Path: "/a"}, id)
		var opened atomic.Int64
		source := func(_ context.Context, h http.Header) (*http.Response, error) {
			opened.Add(1)
			w := httptest.NewRecorder()
			w.Header().Set("Etag", `"1"`)
			w.Header().Set("Cache-Control", "max-age=600")
			http.ServeContent(w, &http.Request{Method: http.MethodGet, Header: h}, "", time.Time{}, bytes.NewReader(content))
			return w.Result(), nil
		}
		read := func(n *cluster.Node) {
			resp, err := n.Parts.Engine.DoNamed(t.Context(), u, nil, source)
			if err != nil {
				t.Error(err)
				return
			}
			defer resp.Body.Close()
			if got, err := io.ReadAll(resp.Body); err != nil || !bytes.Equal(got, content) {
				t.Errorf("%s read %d of %d bytes: %v", n.Name, len(got), size, err)
			}
		}
		read(c.NonHome(u.String()))
		first := opened.Load()
		var others sync.WaitGroup
		for _, n := range c.Nodes {
			others.Go(func() { read(n) })
		}
		if others.Wait(); first == 0 || opened.Load() != first {
			t.Errorf("%s: the source was opened %d times for the first reader, and %d in all", id, first, opened.Load())
		}

		for _, n := range c.Nodes {
			if _, err := n.Parts.Engine.Do(&http.Request{Method: http.MethodGet, URL: u, Header: http.Header{}}, lookup.Options{}); err == nil {
				t.Errorf("%s: a plain request read it at %s", id, n.Name)
			}
		}
	}
}
