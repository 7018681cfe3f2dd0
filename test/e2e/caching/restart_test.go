package caching_test

import (
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestKeepsWhatWasFinishedAtAKill(t *testing.T) {
	t.Parallel()
	large := testkit.Bytes(12, 3<<20)
	bodies := map[string][]byte{"/small": large[:100], "/large": large, "/stalled": large}
	var killed atomic.Bool
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		body := bodies[r.URL.Path]
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		if r.URL.Path != "/stalled" || killed.Load() {
			_, _ = w.Write(body)
			return
		}
		_, _ = w.Write(body[:len(body)/2])
		<-r.Context().Done()
	})
	// Under this policy each node that is asked keeps a copy.
	c := cluster.StartProcesses(t, 2, "--policy", "passive")
	for _, p := range c.Nodes {
		resp, err := p.Client.Get(o.URL + "/stalled")
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		if _, err := io.CopyN(io.Discard, resp.Body, 1<<20); err != nil {
			t.Fatal(err)
		}
	}
	finished := []string{"/large", "/small"}
	for _, p := range c.Nodes {
		for _, path := range finished {
			testkit.WantReply(t, p.Get(o.URL+path), 200, string(bodies[path]))
		}
	}
	for _, p := range c.Nodes {
		p.Kill()
	}
	killed.Store(true)

	for _, p := range c.Nodes {
		p.Restart()
		for _, path := range finished {
			r := p.Get(o.URL + path)
			if testkit.WantReply(t, r, 200, string(bodies[path])); cachestatus.Parse(r.Header).Source != cachestatus.Local || o.Requests(path) != 1 {
				t.Errorf("%s at %s: %s, after %d requests to the origin", path, p.Name, r.Header["Cache-Status"], o.Requests(path))
			}
		}
		if r := p.Get(o.URL+"/stalled", "Cache-Control", "only-if-cached"); r.Status != http.StatusGatewayTimeout {
			t.Errorf("%s has the unfinished object: %d, with %d bytes", p.Name, r.Status, len(r.Body))
		}
	}
	testkit.WantReply(t, c.Nodes[0].Get(o.URL+"/stalled"), 200, string(large))
}
