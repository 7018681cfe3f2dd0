package operate_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/browser"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// serveFolder serves a folder's files as they are, with no redirects, fresh for an hour.
func serveFolder(t *testing.T, dir string) (*testkit.Origin, map[string][]byte) {
	files := map[string][]byte{}
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			files["/"+name], err = os.ReadFile(filepath.Join(dir, name))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	modified := time.Now().Add(-time.Hour)
	return testkit.NewOrigin(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, ok := files[r.URL.Path]
		if !ok {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		http.ServeContent(w, r, r.URL.Path, modified, bytes.NewReader(body))
	})), files
}

func TestFourProcessesServeARealSite(t *testing.T) {
	origin, files := serveFolder(t, filepath.Dir(testkit.Need(t, "/usr/share/doc/sqlite3/index.html")))
	c := cluster.StartProcesses(t, 4)
	var clients sync.WaitGroup
	for _, n := range c.Nodes {
		clients.Go(func() {
			for path, want := range files {
				got, err := testkit.Fetch(n.Client, http.MethodGet, origin.URL+path)
				if err != nil || got.Status != http.StatusOK || !bytes.Equal(got.Body, want) {
					t.Errorf("%s through %s: status %d, %d of %d bytes, %v", path, n.Name, got.Status, len(got.Body), len(want), err)
					return
				}
			}
		})
	}
	clients.Wait()
	var size int64
	for path, body := range files {
		size += int64(len(body))
		if origin.Requests(path) != 1 {
			t.Errorf("the origin was asked for %s %d times", path, origin.Requests(path))
		}
	}
	if origin.Sent() != size {
		t.Errorf("the origin sent %d bytes of a site of %d", origin.Sent(), size)
	}
	t.Logf("%d files, %d bytes, %d origin requests", len(files), size, origin.Total())

	t.Run("commands", func(t *testing.T) {
		var report struct {
			Peers, Holders []struct{ Name string }
			BytesSaved     int64 `json:"bytes_saved"`
		}
		for _, command := range [][]string{{"status"}, {"status", "--cluster"}, {"explain", origin.URL + "/index.html"}} {
			if err := json.Unmarshal([]byte(c.Nodes[3].Run(append(command, "--json")...)), &report); err != nil {
				t.Fatal(err)
			}
		}
		if len(report.Peers) != 3 || len(report.Holders) == 0 || report.BytesSaved <= 2*size || report.BytesSaved > 3*size {
			t.Errorf("reported %+v for a site of %d bytes fetched four times", report, size)
		}
		if text := c.Nodes[1].Run("explain", origin.URL+"/index.html"); !strings.HasPrefix(text, "Cached on") {
			t.Errorf("explain printed:\n%s", text)
		}
	})

	t.Run("browser", func(t *testing.T) {
		page := browser.Start(t, browser.Proxy(c.Nodes[2].Admin.Addresses.Proxy))
		page.Open(origin.URL + "/index.html")
		page.Wait(`document.title.includes("SQLite") && document.images[0].naturalWidth > 0`)
		if n := origin.Requests("/index.html"); n != 1 {
			t.Errorf("the origin has now been asked for the page %d times", n)
		}
	})

	t.Run("the first node is killed", func(t *testing.T) {
		id := c.Nodes[0].Status().ID
		c.Nodes[0].Kill()
		for i := range 60 {
			n := c.Nodes[1+i%3]
			if got := n.Get(fmt.Sprintf("%s/about.html?%d", origin.URL, i)); !bytes.Equal(got.Body, files["/about.html"]) {
				t.Fatalf("through %s: status %d, %d bytes", n.Name, got.Status, len(got.Body))
			}
		}
		if result := cluster.Command(t, "status", "--data-dir", c.Nodes[0].Dir); result.Code != 3 {
			t.Errorf("the status of a killed node: %+v", result)
		}
		c.Nodes[0].Restart()
		c.Settle()
		if again := c.Nodes[0].Status().ID; again != id {
			t.Errorf("the node came back as %s, not %s", again, id)
		}
	})
}

func TestMistakesGetOneLine(t *testing.T) {
	running := cluster.StartProcesses(t, 1).Nodes[0]
	revoked := strings.TrimSpace(running.Run("invite"))
	running.Run("rekey")
	misspelt := filepath.Join(t.TempDir(), "cobweb.toml")
	if err := os.WriteFile(misspelt, []byte("alow-client = ['10.0.0.0/8']\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	addrs := running.Admin.Addresses
	for _, c := range []struct{ flag, value, cure string }{
		{"--join", "hello", "cobweb invite"},
		{"--join", revoked[:len(revoked)-5], "cobweb invite"},
		{"--join", revoked, "get a new"},
		{"--listen", addrs.Proxy, "another port with --listen"},
		{"--admin-listen", addrs.Admin, "another port with --admin-listen"},
		{"--peer-listen", addrs.Peer[0], "--peer-listen"},
		{"--data-dir", running.Dir, "stop that node"},
		{"--config", misspelt, `did you mean "allow-client"?`},
	} {
		got := cluster.Command(t, "run", "--data-dir", t.TempDir(),
			"--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0", c.flag, c.value)
		if got.Code == 0 || got.Out != "" || strings.Count(got.Err, "\n") != 1 || !strings.Contains(got.Err, c.cure) || strings.Contains(got.Err, revoked[:40]) {
			t.Errorf("%s %s: %+v; want one line with %q", c.flag, c.value, got, c.cure)
		}
	}
	// These come with a good invite, and must fail before the node has joined.
	invite, nowhere := strings.TrimSpace(running.Run("invite")), filepath.Join(t.TempDir(), "missing", "file")
	for flag, value := range map[string]string{"--dns-listen": addrs.Proxy, "--access-log": nowhere, "--ca-file": nowhere, "--advertise": "a/b"} {
		got := cluster.Command(t, "run", "--data-dir", t.TempDir(), "--join", invite, "--gateway-domain", "gw.test",
			"--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0", flag, value)
		if got.Code == 0 || strings.Count(got.Err, "\n") != 1 || !strings.Contains(got.Err, flag) {
			t.Errorf("%s %s: %+v; want one line that names the flag", flag, value, got)
		}
	}
	if s := running.Status(); !s.Ready || len(s.Peers)+len(s.Absent) != 0 {
		t.Errorf("the running node was disturbed: %+v", s)
	}
}

func TestReloadingTheSameSettingsChangesNothing(t *testing.T) {
	t.Parallel()
	n := cluster.Start(t, 1, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Name = "" }}).Nodes[0]
	for range 2 {
		if err := n.Reload(func() (node.Config, error) { return n.Config, nil }); err != nil {
			t.Fatal(err)
		}
	}
	if strings.Count(n.Log(), "msg=reloaded") != 2 {
		t.Error("want two reloads with nothing left for a restart")
	}
}
