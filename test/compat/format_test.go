package compat

import (
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func restore(t *testing.T, fixture, dir string) {
	t.Helper()
	if err := os.CopyFS(dir, os.DirFS(fixture)); err != nil {
		t.Fatal(err)
	}
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, _ error) error {
		if entry.IsDir() {
			return os.Chmod(path, 0o700)
		}
		return os.Chmod(path, 0o600) // Git keeps no modes.
	})
}

// testdata/format1 is the data folder of a lone node, as the first release wrote
// it. Its keys were made for this test. It is never to be written anew: every later
// release must open it.
func TestFormat1OpensWhole(t *testing.T) {
	t.Parallel()
	const id, site = "12D3KooWPX5FXA8jkqXYTZ7Cb8YX8nvNyXKJXz23LpGtnfQZpKcR", "http://127.0.0.1:19000"
	n := cluster.Start(t, 1, cluster.Options{Configure: func(_ int, cfg *node.Config) {
		restore(t, "testdata/format1", cfg.DataDir)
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

// testdata/format1-certifiers holds the folders of two certifiers that the first
// release's binary wrote, after `certify setup n0 n1` and `site add --graph` for a
// site of three pages. They too are never to be written anew.
func TestFormat1KeepsSitesAndCertifiers(t *testing.T) {
	t.Parallel()
	const key, site = "bls1-b5033665cf76226ce1508d5be7c74965642fe466ebf6deab5c6e829d2ff92f0bb4f7a716a6912938c0ecbefacdf38ed2", "http://127.0.0.1:19000"
	const fixture = "testdata/format1-certifiers/"
	c := cluster.Start(t, 2, cluster.Options{Configure: func(_ int, cfg *node.Config) {
		restore(t, fixture+cfg.Name, cfg.DataDir)
		cfg.CertifyKey = key
	}})
	for _, n := range c.Nodes {
		var listing struct {
			Sites []struct {
				URL, State    string
				Room          any
				Objects, Done int
			}
		}
		testkit.Eventually(t, n.Name+" finds both shares of the site whole", func() bool {
			err := n.Admin.Get(t.Context(), "site/list", &listing)
			return err == nil && len(listing.Sites) == 1 && listing.Sites[0].State == "ready" && listing.Sites[0].Done == 6
		})
		if got := fmt.Sprint(listing.Sites[0]); got != "{"+site+"/ ready 3MiB 3 6}" {
			t.Errorf("%s has the site %s", n.Name, got)
		}
		for _, path := range []string{"/", "/a", "/b"} {
			if reply := n.Get(site+path, "Cache-Control", "only-if-cached"); !strings.HasSuffix(string(reply.Body), "</a> "+path) {
				t.Errorf("%s at %s: status %d", path, n.Name, reply.Status)
			}
		}
		var ca struct{ PEM string }
		written, _ := os.ReadFile(fixture + n.Name + "/ca.pem")
		if err := n.Admin.Get(t.Context(), "ca", &ca); err != nil || ca.PEM == "" || !strings.Contains(string(written), ca.PEM) {
			t.Errorf("%s has another CA (%v)", n.Name, err)
		}
	}

	// A certificate for something new takes both shares of the key.
	origin := testkit.NewOrigin(t, testkit.Cacheable([]byte("new"), time.Hour))
	testkit.Eventually(t, "the old shares sign", func() bool {
		for _, n := range c.Nodes {
			n.Get(origin.URL + "/new")
			var status struct{ Certification struct{ Issued int } }
			if n.Admin.Get(t.Context(), "status", &status) == nil && status.Certification.Issued > 0 {
				return true
			}
		}
		return false
	})
}
