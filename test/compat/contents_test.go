package compat

import (
	"bytes"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestPinsAndPurgesByTagAreSafeBesideAReleasedNodeAndAfterADowngrade(t *testing.T) {
	t.Parallel()
	installed := filepath.Join(t.TempDir(), "cobweb")
	install(t, released, installed)
	c := cluster.StartBinary(t, installed, 1, "--disk", "8MiB", "--memory", "1MiB")
	install(t, current, installed)
	old, ours := c.Nodes[0], []*cluster.Process{c.Add(), c.Add()}
	c.Settle()

	var version atomic.Uint64
	body := func() []byte { return testkit.Bytes(version.Load(), 100<<10) }
	origin := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Tag", "all")
		testkit.Cacheable(body(), time.Hour).ServeHTTP(w, r)
	})
	// Among so many, the released node is the home of some.
	var urls []string
	for i := range 16 {
		urls = append(urls, fmt.Sprint(origin.URL, "/", i))
	}
	check := func(when string, requests int, nodes ...*cluster.Process) {
		t.Helper()
		before := origin.Total()
		for _, p := range nodes {
			for _, url := range urls {
				if !bytes.Equal(p.Get(url).Body, body()) {
					t.Fatalf("%s, %s has the wrong bytes for %s", when, p.Name, url)
				}
			}
		}
		if got := origin.Total() - before; got != requests {
			t.Errorf("%s, the origin got %d requests, want %d", when, got, requests)
		}
	}
	check("at first", len(urls), c.Nodes...)
	for _, flags := range [][]string{{"--soft"}, nil} {
		version.Add(1)
		if out := ours[0].Run(append([]string{"purge", "--tag", "all"}, flags...)...); !strings.Contains(out, "purged by URL: "+old.Name) {
			t.Errorf("the released node isn't named: %s", out)
		}
		check("after a purge", len(urls), ours...)
	}

	ours[0].Run(append([]string{"pin"}, urls...)...)
	if out := ours[1].Run("ls"); strings.Count(out, " pinned ") != len(urls) || !strings.Contains(out, "older release: "+old.Name) {
		t.Errorf("ls says:\n%s", out)
	}
	other := testkit.NewOrigin(t, testkit.Cacheable(make([]byte, 512<<10), time.Hour))
	for i := range 2 * 3 * 3 * 16 {
		c.Nodes[i/2%3].Get(fmt.Sprint(other.URL, "/", i/2))
	}
	check("after three times the disks in traffic", 0, ours...)

	old.Kill()
	ours[0].Kill()
	install(t, released, installed)
	ours[1].Restart()
	check("after a downgrade", 0, ours[1])
}
