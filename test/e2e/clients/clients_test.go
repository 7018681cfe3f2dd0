package clients_test

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/cgi"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/rules"
	"github.com/cobweb-proxy/cobweb/internal/edge/ca"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// testbed is a cluster with every preset in front of one origin, which it
// reaches as plain.test, as intercepted.test, as tunnelled.test and as a mirror.
type testbed struct {
	*fileServer
	*cluster.Cluster
	plainURL, interceptedURL, tunnelledURL string
	// ca is the PEM file of the cluster's certificate.
	ca string
}

func newTestbed(t *testing.T) *testbed {
	bed := &testbed{fileServer: newFileServer(t)}
	bed.plainURL = "http://plain.test:" + portOf(bed.plain.URL)
	bed.interceptedURL = "https://intercepted.test:" + portOf(bed.secure.URL)
	bed.tunnelledURL = "https://tunnelled.test:" + portOf(bed.secure.URL)
	bed.Cluster = cluster.Start(t, 3, cluster.Options{Seams: resolveTestNames, Configure: func(_ int, cfg *node.Config) {
		cfg.Preset, cfg.OriginCA = rules.Presets(), []string{bed.root}
		cfg.Intercept, cfg.Mirror = []string{"intercepted.test"}, []string{"/mirror=" + bed.interceptedURL}
	}})
	var cert ca.Description
	if err := bed.Nodes[0].Admin.Get(t.Context(), "ca", &cert); err != nil {
		t.Fatal(err)
	}
	bed.ca = writeFile(t, t.TempDir(), "ca.pem", cert.PEM)
	return bed
}

func (bed *testbed) proxy(i int) string { return "http://" + bed.Nodes[i].ProxyAddr() }

// runTool runs a tool in home, which is also its home folder. It inherits no
// setting, so it knows of no server but those in env and args.
func runTool(t *testing.T, home string, env []string, tool string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*testkit.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, testkit.Need(t, tool), args...)
	cmd.Dir, cmd.Env = home, append([]string{"PATH=" + os.Getenv("PATH"), "HOME=" + home, "TMPDIR=" + t.TempDir(), "LC_ALL=C"}, env...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", tool, args, err, out)
	}
	return string(out)
}

func wantFile(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s has %d bytes that aren't the origin's %d: %v", path, len(got), len(want), err)
	}
}

func TestGo(t *testing.T) {
	bed := newTestbed(t)
	const module, source = "/go/example.test/lib/@v/", "package lib\n"
	goMod := "module example.test/lib\n"
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	fmt.Fprint(must(w.Create("example.test/lib@v1.0.0/go.mod")), goMod)
	fmt.Fprint(must(w.Create("example.test/lib@v1.0.0/lib.go")), source)
	_ = w.Close()
	bed.put(module+"list", "v1.0.0\n")
	bed.put(module+"v1.0.0.info", `{"Version":"v1.0.0"}`)
	bed.put(module+"v1.0.0.mod", goMod)
	bed.put(module+"v1.0.0.zip", archive.String())

	for _, route := range [][]string{
		{"GOPROXY=" + bed.interceptedURL + "/go", "HTTPS_PROXY=" + bed.proxy(0), "SSL_CERT_FILE=" + bed.ca},
		{"GOPROXY=" + bed.proxy(1) + "/mirror/go"},
	} {
		home := t.TempDir()
		writeFile(t, home, ".config/go/telemetry/mode", "off")
		env := append(route, "GOSUMDB=off", "GOTOOLCHAIN=local", "GOVCS=*:off", "GOFLAGS=-modcacherw")
		runTool(t, home, env, "go", "mod", "download", "example.test/lib@latest")
		wantFile(t, filepath.Join(home, "go/pkg/mod/example.test/lib@v1.0.0/lib.go"), source)
	}
	bed.wantDownloads(module+"v1.0.0.zip", 1)
	bed.wantDownloads(module+"v1.0.0.mod", 1)
}

func TestNpm(t *testing.T) {
	bed := newTestbed(t)
	const manifest, tarball = `{"name":"thing","version":"1.0.0"}`, "/npm/thing/-/thing-1.0.0.tgz"
	var archive bytes.Buffer
	compressor := gzip.NewWriter(&archive)
	w := tar.NewWriter(compressor)
	_ = w.WriteHeader(&tar.Header{Name: "package/package.json", Mode: 0o644, Size: int64(len(manifest))})
	fmt.Fprint(w, manifest)
	_, _ = w.Close(), compressor.Close()
	sum := sha512.Sum512(archive.Bytes())
	bed.put(tarball, archive.String())
	bed.put("/npm/thing", fmt.Sprintf(
		`{"name":"thing","dist-tags":{"latest":"1.0.0"},"versions":{"1.0.0":{"name":"thing","version":"1.0.0","dist":{"tarball":%q,"integrity":"sha512-%s"}}}}`,
		bed.interceptedURL+tarball, base64.StdEncoding.EncodeToString(sum[:])), "Content-Type", "application/json")

	for i := range 2 {
		home := t.TempDir()
		writeFile(t, home, "package.json", "{}")
		runTool(t, home, nil, "npm", "install", "thing", "--registry", bed.interceptedURL+"/npm/", "--https-proxy", bed.proxy(i), "--cafile", bed.ca,
			"--globalconfig", filepath.Join(home, "none"), "--no-audit", "--no-fund", "--no-update-notifier", "--fetch-retries=0")
		wantFile(t, filepath.Join(home, "node_modules/thing/package.json"), manifest)
	}
	bed.wantDownloads(tarball, 1)
}

func TestCurl(t *testing.T) {
	bed := newTestbed(t)
	body := string(testkit.Bytes(1, 300_000))
	for name, c := range map[string]struct {
		url, trust string
		downloads  int
	}{
		"plain": {bed.plainURL, bed.ca, 1}, "intercepted": {bed.interceptedURL, bed.ca, 1}, "tunnelled": {bed.tunnelledURL, bed.root, 2},
	} {
		bed.put("/"+name, body, "Cache-Control", "max-age=3600")
		// The second client resumes a download.
		for i, have := range []int{0, 100_000} {
			home := t.TempDir()
			file := writeFile(t, home, "file", body[:have])
			runTool(t, home, nil, "curl", "-q", "-fsS", "--proxy", bed.proxy(i), "--cacert", c.trust, "-C", "-", "-o", file, c.url+"/"+name)
			wantFile(t, file, body)
		}
		bed.wantDownloads("/"+name, c.downloads)
	}
}

func TestGit(t *testing.T) {
	bed := newTestbed(t)
	git := func(dir string, args ...string) string {
		settings := []string{"-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "maintenance.auto=false"}
		return runTool(t, dir, []string{"GIT_CONFIG_NOSYSTEM=1"}, "git", append(settings, args...)...)
	}
	source := t.TempDir()
	git(source, "init", "-q")
	bed.Handle("/git/", &cgi.Handler{
		Path: testkit.Need(t, "git"), Args: []string{"http-backend"}, Root: "/git",
		Env: []string{"GIT_PROJECT_ROOT=" + source, "GIT_HTTP_EXPORT_ALL=1"},
	})
	// Each clone must see the commit made just before it.
	for i, c := range []struct{ url, trust string }{
		{bed.interceptedURL, bed.ca}, {bed.interceptedURL, bed.ca}, {bed.tunnelledURL, bed.root}, {bed.plainURL, bed.ca},
	} {
		text := strings.Repeat(fmt.Sprintln("edition", i), 1000)
		writeFile(t, source, "file", text)
		git(source, "add", "file")
		git(source, "commit", "-qm", "Change the file")
		home := t.TempDir()
		git(home, "-c", "http.proxy="+bed.proxy(i%len(bed.Nodes)), "-c", "http.sslCAInfo="+c.trust, "clone", "-q", c.url+"/git/.git", "copy")
		wantFile(t, filepath.Join(home, "copy/file"), text)
	}
}

// everywhere checks that each node answers a URL with the given body.
func (bed *testbed) everywhere(t *testing.T, url, want string) {
	t.Helper()
	for _, n := range bed.Nodes {
		if reply := n.Get(url); reply.Status != http.StatusOK || string(reply.Body) != want {
			t.Errorf("%s at %s: %d %q, want %q", url, n.Name, reply.Status, reply.Body, want)
		}
	}
}
