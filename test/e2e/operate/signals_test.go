//go:build unix

package operate_test

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestSIGHUPReloadsRulesAndSurvivesAMistake(t *testing.T) {
	origin := testkit.NewOrigin(t, testkit.Cacheable([]byte("hello"), time.Hour))
	dir := t.TempDir()
	config, log := filepath.Join(dir, "cobweb.toml"), filepath.Join(dir, "access.log")
	write := func(text string) {
		if err := os.WriteFile(config, []byte("access-log = 'access.log'\r\n"+text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("")
	n := cluster.StartProcesses(t, 1, "--config", config).Nodes[0]
	reload := func(text, logged string) {
		t.Helper()
		write(text)
		before := len(n.Log())
		n.Signal(syscall.SIGHUP)
		testkit.Eventually(t, "the node logs "+logged, func() bool { return strings.Contains(n.Log()[before:], logged) })
	}
	reachesOrigin := func() bool {
		before := origin.Total()
		n.Get(origin.URL + "/a")
		return origin.Total() > before
	}
	if !reachesOrigin() || reachesOrigin() {
		t.Fatal("want a miss and then a hit")
	}

	reload("disk = '1GiB'\n[[rule]]\npath = '/a'\nbypass = true", "need a restart\" settings=[disk]")
	if !reachesOrigin() || n.Status().Store.DiskLimit != 10<<30 {
		t.Error("want the rule in force, and the disk as it was")
	}

	if err := os.Rename(log, log+".1"); err != nil {
		t.Fatal(err)
	}
	reload("pubic = true", "reload failed")
	if _, err := os.Stat(log); err != nil || !reachesOrigin() {
		t.Errorf("after a mistake, want the log reopened (%v) and the rule kept", err)
	}

	if err := os.WriteFile(filepath.Join(dir, "users"), []byte("ada:secret\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	reload("proxy-users = 'users'", "msg=reloaded")
	if got := n.Get(origin.URL + "/a").Status; got != http.StatusProxyAuthRequired {
		t.Errorf("without a password: status %d", got)
	}

	asAda := func() int { return n.Get(origin.URL+"/a", "Proxy-Authorization", "Basic YWRhOnNlY3JldA==").Status }
	before := asAda()
	if err := os.WriteFile(filepath.Join(dir, "users"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	reload("proxy-users = 'users'", "msg=reloaded")
	if after := asAda(); before != http.StatusOK || after != http.StatusProxyAuthRequired {
		t.Errorf("the last user got status %d, and %d once removed", before, after)
	}
	if got := cluster.Command(t, "run", "--config", config, "--data-dir", n.Dir); !strings.Contains(got.Err, "names no user") {
		t.Errorf("a start with no user: %+v", got)
	}

	reload("gateway-domain = 'gw.test'\ngateway-allow = ['a.test']", `settings="[gateway-domain gateway-allow]"`)
}

func TestSIGTERMLetsADownloadFinish(t *testing.T) {
	finish := make(chan struct{})
	origin := testkit.NewOrigin(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, "first half, ")
		w.(http.Flusher).Flush()
		select {
		case <-finish:
			_, _ = io.WriteString(w, "second half")
		case <-r.Context().Done():
		}
	}))
	n := cluster.StartProcesses(t, 1, "--drain", "2m").Nodes[0]
	resp, err := n.Client.Get(origin.URL)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	direct := testkit.Client(t, "")
	probe := func(path string) int { return testkit.Get(t, direct, n.Admin.URL()+path).Status }
	if probe("/readyz") != http.StatusOK {
		t.Fatal("a serving node isn't ready")
	}

	n.Signal(syscall.SIGTERM)
	testkit.Eventually(t, "the node is no longer ready", func() bool { return probe("/readyz") == http.StatusServiceUnavailable })
	if probe("/healthz") != http.StatusOK {
		t.Error("a draining node isn't healthy")
	}
	close(finish)
	if body, err := io.ReadAll(resp.Body); string(body) != "first half, second half" || err != nil {
		t.Errorf("got %q, %v", body, err)
	}
	if code := n.Wait(); code != 0 {
		t.Errorf("exit code %d", code)
	}
}
