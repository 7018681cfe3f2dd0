package compat

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// The release knows only invites. Its node is invited into a cluster that has a
// secret file, and is the only member there when the next node of ours looks.
func TestAReleasedNodeWorksAmongNodesWithASecretFile(t *testing.T) {
	t.Parallel()
	secret, installed := filepath.Join(t.TempDir(), "secret"), filepath.Join(t.TempDir(), "cobweb")
	cobweb(t, current, "secret", secret)
	install(t, current, installed)
	c := cluster.StartBinary(t, installed, 0)
	c.Add("--secret-file", secret)
	install(t, released, installed)
	old := c.Add()
	install(t, current, installed)
	c.Nodes[0].Kill()
	c.Add("--secret-file", secret, "--discover", old.Admin.Addresses.Peer[0])
	c.Nodes[0].Restart()
	c.Settle()

	origin := testkit.NewOrigin(t, testkit.Cacheable([]byte("hello"), time.Hour))
	for _, p := range c.Nodes {
		if reply := p.Get(origin.URL); reply.Status != http.StatusOK || origin.Total() != 1 {
			t.Errorf("%s: status %d, and %d requests to the origin", p.Name, reply.Status, origin.Total())
		}
	}
}

// install makes path lead to a tree's binary, as a package's upgrade does.
func install(t *testing.T, tr *tree, path string) {
	_ = os.Remove(path)
	if err := os.Symlink(need(t, tr.binary), path); err != nil {
		t.Fatal(err)
	}
}
