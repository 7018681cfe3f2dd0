package caching_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// TestConformance runs http-cache-tests, which `scripts/test.sh tools` installs,
// against one node of three.
func TestConformance(t *testing.T) {
	suite, _ := filepath.Abs("../../../.tools/node_modules/http-cache-tests")
	driver, _ := filepath.Abs("testdata/conformance.mjs")
	ctx, cancel := context.WithTimeout(context.Background(), 4*testkit.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, testkit.Need(t, "node"), "--no-warnings", driver, testkit.Need(t, suite))
	cmd.Dir, cmd.Stderr = t.TempDir(), os.Stderr
	in, _ := cmd.StdinPipe()
	out, _ := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { cancel(); _ = cmd.Wait() }()
	lines := json.NewDecoder(out)
	var port int
	if err := lines.Decode(&port); err != nil {
		t.Fatal(err)
	}
	c := cluster.Start(t, 3, cluster.Options{Configure: func(_ int, cfg *node.Config) {
		cfg.Mirror = []string{fmt.Sprintf("http://127.0.0.1:%d", port)}
	}})
	_, _ = fmt.Fprintf(in, "http://%s\n", c.Nodes[0].ProxyAddr())
	var results []struct {
		ID, Kind, Detail string
		Passed           bool
	}
	if err := lines.Decode(&results); err != nil {
		t.Fatal(err)
	}
	passed, total := map[string]int{}, map[string]int{}
	for _, r := range results {
		if total[r.Kind]++; r.Passed {
			passed[r.Kind]++
		} else if r.Kind != "check" {
			t.Logf("%s %s: %s", r.Kind, r.ID, r.Detail)
		}
	}
	for _, want := range []struct {
		kind         string
		least, total int
	}{{"required", 135, 157}, {"optimal", 70, 86}} {
		t.Logf("%s: %d of %d", want.kind, passed[want.kind], total[want.kind])
		if passed[want.kind] < want.least || total[want.kind] != want.total {
			t.Errorf("want at least %d of %d %s tests", want.least, want.total, want.kind)
		}
	}
}
