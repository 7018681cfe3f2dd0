// Package repos_test runs real clients through the repositories, against local upstreams.
package repos_test

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/edge/repo/setup"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func TestMain(m *testing.M) { cluster.Main(m) }

// payload is the size of a package: enough to be sliced, and to dwarf its index.
const payload = 12 * cluster.SliceSize

// grant stands in for the time for which an upstream's word on access is relied on.
const grant = time.Second

// start starts three nodes that serve what they have when an upstream is down.
func start(t *testing.T, configure func(*node.Config)) *cluster.Cluster {
	return cluster.Start(t, 3, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.Offline = true; configure(cfg) },
		Seams: func(i int) seam.Seams {
			s := cluster.SmallSlices(i)
			s.GrantLifetime, s.Origin = grant, resolveTestNames
			return s
		},
	})
}

func serve(t *testing.T, repos ...string) *cluster.Cluster {
	return start(t, func(cfg *node.Config) { cfg.Repo = repos })
}

// get asks a node for one of its own paths.
func get(t *testing.T, n *cluster.Node, path string, header ...string) testkit.Reply {
	t.Helper()
	return testkit.Get(t, testkit.Client(t, ""), "http://"+n.ProxyAddr()+path, header...)
}

func wantStatus(t *testing.T, r testkit.Reply, status int, text string) {
	t.Helper()
	if r.Status != status || !strings.Contains(string(r.Body), text) {
		t.Errorf("got %d %.200q, want %d with %q", r.Status, r.Body, status, text)
	}
}

// machine is a client's machine, with empty caches and nothing set.
type machine struct {
	t    testing.TB
	home string
	env  []string
}

func newMachine(t testing.TB) *machine {
	home := t.TempDir()
	return &machine{t, home, []string{"HOME=" + home, "PATH=" + os.Getenv("PATH"), "TMPDIR=" + home, "LANG=C.UTF-8"}}
}

// setUp does what `cobweb setup` says, with the machine's folder for its root.
func (m *machine) setUp(n *cluster.Node, client string) *machine {
	m.t.Helper()
	result := cluster.Command(m.t, "setup", client, "--json", "--data-dir", n.Dir)
	var r setup.Recipe
	if err := json.Unmarshal([]byte(result.Out), &r); err != nil {
		m.t.Fatalf("cobweb setup %s: %v: %s", client, err, result.Err)
	}
	for _, file := range r.Files {
		m.write(strings.TrimPrefix(file, "~"), r.Text)
	}
	if len(r.Files) == 0 {
		m.env = strings.Split(strings.TrimSpace(m.run("sh", "-c", r.Text+"env")), "\n")
	}
	return m
}

func (m *machine) path(name string) string { return filepath.Join(m.home, name) }

func (m *machine) write(name, content string) string {
	m.t.Helper()
	path := m.path(name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		m.t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		m.t.Fatal(err)
	}
	return path
}

// read returns the one file that a pattern fits.
func (m *machine) read(pattern string) []byte {
	m.t.Helper()
	paths, _ := filepath.Glob(m.path(pattern))
	if len(paths) != 1 {
		m.t.Fatalf("%s fits %q", pattern, paths)
	}
	content, err := os.ReadFile(paths[0])
	if err != nil {
		m.t.Fatal(err)
	}
	return content
}

func (m *machine) wantFile(pattern string, want []byte) {
	m.t.Helper()
	if got := m.read(pattern); digestOf(got) != digestOf(want) {
		m.t.Errorf("%s has %d bytes, and not the %d that the upstream has", pattern, len(got), len(want))
	}
}

func (m *machine) try(tool string, args ...string) (string, error) {
	m.t.Helper()
	ctx, cancel := context.WithTimeout(m.t.Context(), 3*testkit.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, testkit.Need(m.t, tool), args...)
	cmd.Dir, cmd.Env = m.home, m.env
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func (m *machine) run(tool string, args ...string) string {
	m.t.Helper()
	out, err := m.try(tool, args...)
	if err != nil {
		m.t.Fatalf("%s %s: %v\n%s", tool, args, err, out)
	}
	return out
}

// throughEachNode runs a client on a new machine at each node. Only the first may cost the
// origins much. Then it stops them, and runs the client at each node again.
func throughEachNode(t *testing.T, c *cluster.Cluster, origins []*testkit.Origin, client func(*cluster.Node)) {
	t.Helper()
	sent := func() (sum int64) {
		for _, o := range origins {
			sum += o.Sent()
		}
		return sum
	}
	before := sent()
	client(c.Nodes[0])
	first := sent() - before
	client(c.Nodes[1])
	client(c.Nodes[2])
	others := sent() - before - first
	t.Logf("the first node cost %d bytes, and the other two %d (%.3f%%)", first, others, 100*float64(others)/float64(first))
	if first < payload || others*100 >= first {
		t.Error("want the whole payload for the first, and under 1% of that for the others")
	}
	stop(origins...)
	for _, n := range c.Nodes {
		client(n)
	}
}

// unused is a server that nothing should ask.
func unused(t *testing.T) *testkit.Origin {
	return testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		t.Errorf("%s %s went where it shouldn't", r.Method, r.RequestURI)
		w.WriteHeader(http.StatusTeapot)
	})
}

func stop(origins ...*testkit.Origin) {
	for _, o := range origins {
		o.CloseClientConnections()
		o.Close()
	}
}

func digestOf(content []byte) string { return fmt.Sprintf("sha256:%x", sha256.Sum256(content)) }

func hexOf(content []byte) string { return strings.TrimPrefix(digestOf(content), "sha256:") }

func marshal(v any) []byte {
	content, _ := json.Marshal(v)
	return content
}

// sendFile answers as a static server does, with a validator and no lifetime.
func sendFile(w http.ResponseWriter, r *http.Request, contentType string, content []byte) {
	w.Header().Set("Content-Type", contentType)
	if w.Header()["Etag"] == nil {
		w.Header().Set("Etag", `"`+hexOf(content)[:16]+`"`)
	}
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(string(content)))
}
