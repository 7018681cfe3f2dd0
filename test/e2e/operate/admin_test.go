package operate_test

import (
	"bytes"
	"io/fs"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/ops/doctor"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func TestAdminOfALiveCluster(t *testing.T) {
	origin := testkit.NewOrigin(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/private" {
			w.Header().Set("Cache-Control", "private")
			return
		}
		testkit.Cacheable([]byte("hello"), time.Hour).ServeHTTP(w, r)
	}))
	// The near end of a connection is a port that is ours, and accepts no connection. A
	// node that advertises it joins, but can't be dialled.
	undialable, err := net.Dial("tcp", origin.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer undialable.Close()
	c := cluster.Start(t, 2, cluster.Options{Configure: func(i int, cfg *node.Config) {
		if i == 1 {
			cfg.MinCopies, cfg.Advertise = 2, undialable.LocalAddr().String()
		}
	}})
	n, direct := c.Nodes[0], testkit.Client(t, "")
	page := func(path string) []byte { return testkit.Get(t, direct, n.Admin.URL()+path).Body }
	for _, path := range []string{"/a", "/a", "/private"} {
		n.Get(origin.URL + path)
	}

	t.Run("metrics pass promtool and name no URL", func(t *testing.T) {
		metrics := page("/metrics")
		for _, want := range []string{`cobweb_peers{state="live"} 1`, "cobweb_ready 1", `cobweb_client_requests_total{source=`, `cobweb_peer_sent_bytes_total{service=`} {
			if !bytes.Contains(metrics, []byte(want)) {
				t.Errorf("no %s", want)
			}
		}
		if bytes.Contains(metrics, []byte("127.0.0.1")) {
			t.Error("a label holds an address")
		}
		check := exec.Command(testkit.Need(t, "promtool"), "check", "metrics")
		check.Stdin = bytes.NewReader(metrics)
		if out, err := check.CombinedOutput(); err != nil {
			t.Errorf("promtool: %v\n%s", err, out)
		}
	})

	t.Run("explain says why", func(t *testing.T) {
		testkit.Eventually(t, "the object is stored", func() bool { return n.Explain(origin.URL + "/a").Cached })
		for target, want := range map[string]string{
			origin.URL + "/a": "Cached on", origin.URL + "/private": "(private)", origin.URL + "/new": "nobody has asked",
			"https://example.org/": "--intercept",
		} {
			if e := n.Explain(target); !strings.Contains(e.Reason, want) || e.Home.Name != c.Nodes[c.Home(target)].Name {
				t.Errorf("%s: %q with its home at %s; want %q", target, e.Reason, e.Home.Name, want)
			}
		}
		if got := testkit.Get(t, direct, n.Admin.URL()+"/api/v1/explain?url=example.org"); got.Status != http.StatusBadRequest {
			t.Errorf("half a URL: %d %s", got.Status, got.Body)
		}
	})

	t.Run("status and doctor find the faults", func(t *testing.T) {
		const mismatch = "--min-copies is 1 here but 2 on n1"
		testkit.Eventually(t, "status warns", func() bool { return strings.Contains(strings.Join(n.Status().Warnings, "\n"), mismatch) })
		for i, wants := range [][]string{{"this node can't dial n1", mismatch}, {"n0 can't dial this node"}} {
			var report doctor.Report
			if err := c.Nodes[i].Admin.Post(t.Context(), "doctor", nil, &report); err != nil {
				t.Fatal(err)
			}
			for _, want := range wants {
				if !slices.ContainsFunc(report.Findings, func(f doctor.Finding) bool { return strings.Contains(f.Message, want) }) {
					t.Errorf("n%d found %v; want %q", i, report.Findings, want)
				}
			}
		}
	})

	t.Run("no node's admin port can be reached through the proxy", func(t *testing.T) {
		for _, through := range c.Nodes {
			for _, target := range c.Nodes {
				if got := through.Get(target.Admin.URL() + "/api/v1/status"); got.Status != http.StatusForbidden {
					t.Errorf("%s through %s: status %d", target.Name, through.Name, got.Status)
				}
			}
		}
	})

	t.Run("secrets stay in their files", func(t *testing.T) {
		invite, err := n.Invite()
		if err != nil {
			t.Fatal(err)
		}
		secrets := []string{n.Admin.Token, invite}
		for _, name := range []string{"admin-token", "overlay/secret.json", "overlay/identity.json"} {
			path := filepath.Join(n.Dir, name)
			if info, err := os.Stat(path); err != nil || info.Mode().Perm() != fs.FileMode(0o600) {
				t.Fatalf("%s: %v, %v", name, info, err)
			}
			data, _ := os.ReadFile(path)
			secrets = append(secrets, regexp.MustCompile(`[A-Za-z0-9+/]{40,}`).FindAllString(string(data), -1)...)
		}
		shown := string(slices.Concat(page("/metrics"), page("/api/v1/status"), page("/api/v1/cluster"), page("/api/v1/invite"))) + n.Log() + c.Nodes[1].Log()
		if len(secrets) != 4 || slices.ContainsFunc(secrets, func(s string) bool { return strings.Contains(shown, s) }) {
			t.Errorf("one of the %d secrets is shown, or the two keys weren't found", len(secrets))
		}
	})
}
