package compat

import (
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// testdata/format1 is the data folder of a lone node, as the first release wrote
// it. Its keys were made for this test. It is never to be written anew: every later
// release must open it.
func TestFormat1OpensWhole(t *testing.T) {
	t.Parallel()
	const id, site = "12D3KooWPX5FXA8jkqXYTZ7Cb8YX8nvNyXKJXz23LpGtnfQZpKcR", "http://127.0.0.1:19000"
	n := cluster.Start(t, 1, cluster.Options{Configure: func(_ int, cfg *node.Config) {
		if err := os.CopyFS(cfg.DataDir, os.DirFS("testdata/format1")); err != nil {
			t.Fatal(err)
		}
		_ = filepath.WalkDir(cfg.DataDir, func(path string, entry fs.DirEntry, _ error) error {
			if entry.IsDir() {
				return os.Chmod(path, 0o700)
			}
			return os.Chmod(path, 0o600) // Git keeps no modes.
		})
	}}).Nodes[0]
	if got := n.Status().ID; got != id {
		t.Errorf("the node is now %s", got)
	}
	// Nothing here may ask the origin, which is long gone.
	get := func(path, language string) (int, string) {
		reply := n.Get(site+path, "Cache-Control", "only-if-cached", "Accept-Language", language)
		return reply.Status, string(reply.Body)
	}
	for _, want := range []struct{ path, language, body string }{
		{"/small", "en", "/small"}, {"/large", "en", strings.Repeat("0123456789", 7000)}, {"/varies", "en", "en"}, {"/varies", "fr", "fr"},
	} {
		if status, body := get(want.path, want.language); status != http.StatusOK || body != want.body {
			t.Errorf("%s in %s: status %d with %d bytes", want.path, want.language, status, len(body))
		}
	}
	if status, _ := get("/purged", "en"); status != http.StatusGatewayTimeout {
		t.Errorf("the purged object got %d", status)
	}
}
