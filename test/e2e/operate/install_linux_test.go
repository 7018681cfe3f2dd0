package operate_test

import (
	"bytes"
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// runInDir runs a command as a release is built, and returns its output.
func runInDir(t *testing.T, dir string, args ...string) string {
	t.Helper()
	cmd := exec.Command("env", args...)
	cmd.Dir, cmd.Env = dir, append(cluster.Environ(), cluster.ReleaseBuild()...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", args, err, out)
	}
	return string(out)
}

// leaveCheckout returns the checkout, and moves the test out of it.
func leaveCheckout(t *testing.T) (root string) {
	if os.Getenv("CI") != "true" {
		t.Skip("a release build takes minutes the first time; CI=true runs it")
	}
	root, _ = filepath.Abs("../../..")
	t.Chdir(t.TempDir())
	return root
}

func wantHit(t *testing.T, binary string, flags ...string) {
	origin := testkit.NewOrigin(t, testkit.Cacheable([]byte("hello"), time.Hour))
	c := cluster.StartBinary(t, binary, 2, flags...)
	for _, n := range c.Nodes {
		if got := n.Get(origin.URL); string(got.Body) != "hello" {
			t.Fatalf("through %s: %d %q", n.Name, got.Status, got.Body)
		}
	}
	testkit.Eventually(t, "a node serves a local hit", func() bool {
		return cachestatus.Parse(c.Nodes[0].Get(origin.URL).Header).Source == cachestatus.Local
	})
	if origin.Total() != 1 {
		t.Errorf("the origin was asked %d times", origin.Total())
	}
	if got := testkit.Get(t, testkit.Client(t, ""), c.Nodes[0].Admin.URL()+"/assets/main.js"); got.Status != 200 {
		t.Errorf("the dashboard isn't in the binary: status %d", got.Status)
	}
}

func TestInstallFromTheDebianPackage(t *testing.T) {
	root, dist, tree := leaveCheckout(t), t.TempDir(), t.TempDir()
	runInDir(t, root, "DIST="+dist, "scripts/package.sh", "linux/"+runtime.GOARCH)
	runInDir(t, dist, "sha256sum", "--check", "SHA256SUMS")
	debs, _ := filepath.Glob(filepath.Join(dist, "*.deb"))
	if len(debs) != 1 {
		t.Fatalf("packages: %v", debs)
	}
	runInDir(t, dist, "dpkg-deb", "--raw-extract", debs[0], tree)
	binary := filepath.Join(tree, "usr/bin/cobweb")

	program, err := elf.Open(binary)
	if err != nil {
		t.Fatal(err)
	}
	defer program.Close()
	if program.Section(".interp") != nil {
		t.Error("the binary isn't static")
	}
	for _, script := range []string{"postinst", "prerm", "postrm"} {
		runInDir(t, tree, "sh", "-n", filepath.Join("DEBIAN", script))
	}
	wantHit(t, binary, "--config", filepath.Join(tree, "etc/cobweb/cobweb.toml"))

	// The threshold is in tenths: 2.0 of 10, where a unit with no hardening has 9.6.
	report := runInDir(t, tree, testkit.Need(t, "systemd-analyze"), "security", "--offline=true", "--threshold=20", "lib/systemd/system/cobweb.service")
	if strings.Contains(report, "gnoring") {
		t.Errorf("systemd doesn't understand all of the unit:\n%s", report)
	}
}

// Small ARM machines are common where the uplink is slow.
func TestTheARMBinaryWorksWithOthers(t *testing.T) {
	native, root, dist := cluster.Binary(t), leaveCheckout(t), t.TempDir()
	runInDir(t, root, "DIST="+dist, "scripts/package.sh", "linux/arm64")
	binaries, _ := filepath.Glob(filepath.Join(dist, "cobweb-*-linux-arm64"))
	emulated := filepath.Join(dist, "emulated")
	if err := os.WriteFile(emulated, fmt.Appendf(nil, "#!/bin/sh\nexec %s %s \"$@\"\n", testkit.Need(t, "qemu-aarch64"), binaries[0]), 0o755); err != nil {
		t.Fatal(err)
	}
	arm := cluster.StartBinary(t, emulated, 1).Nodes[0]
	c := cluster.StartBinary(t, native, 0)
	c.Nodes = append(c.Nodes, arm)
	c.Add()
	body := testkit.Bytes(1, 9<<20)
	origin := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	for _, n := range append(c.Nodes, c.Nodes...) {
		if got := n.Get(origin.URL); !bytes.Equal(got.Body, body) {
			t.Errorf("status %d, with %d bytes", got.Status, len(got.Body))
		}
	}
	if origin.Sent() > int64(len(body))*3/2 {
		t.Errorf("the origin sent %d bytes", origin.Sent())
	}
}

func TestInstallFromAClone(t *testing.T) {
	root, clone, bin := leaveCheckout(t), t.TempDir(), t.TempDir()
	runInDir(t, clone, testkit.Need(t, "git"), "clone", "--quiet", "--depth=1", "file://"+root, ".")
	runInDir(t, clone, "GOBIN="+bin, "go", "install", "./cmd/cobweb")
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}
	wantHit(t, filepath.Join(bin, "cobweb"))
}
