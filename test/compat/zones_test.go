package compat

import (
	"fmt"
	"net/http"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// Released nodes know no zones, and share one with those of ours that have none.
func TestReleasedNodesWorkAmongZones(t *testing.T) {
	t.Parallel()
	installed := filepath.Join(t.TempDir(), "cobweb")
	install(t, released, installed)
	c := cluster.StartBinary(t, installed, 2)
	install(t, current, installed)
	c.Add()
	for _, zone := range []string{"a", "a", "b"} {
		c.Add("--zone", zone, "--zone-fetch", "peers")
	}
	const objects = 40
	origin := testkit.NewOrigin(t, testkit.Cacheable([]byte("hello"), time.Hour))
	var readers sync.WaitGroup
	for _, p := range c.Nodes {
		readers.Go(func() {
			for i := range objects {
				if reply, err := testkit.Fetch(p.Client, http.MethodGet, fmt.Sprint(origin.URL, "/", i)); err != nil || string(reply.Body) != "hello" {
					t.Errorf("%s: status %d: %v", p.Name, reply.Status, err)
				}
			}
		})
	}
	readers.Wait()
	testkit.WantRequests(t, origin, objects)
}
