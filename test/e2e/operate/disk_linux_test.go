package operate_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// startOnTmpfs runs a node on a copy of a data folder, in a small file system
// that only the node sees, after a shell command has spoilt that. It returns the
// node's proxy address, and the way to its folder from outside.
func startOnTmpfs(t *testing.T, dir, spoil string) (proxy, folder string) {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	mount := t.TempDir()
	cmd := exec.Command("sh", "-ec", `mount -t tmpfs -o size=2m none "$2" || exit 77; cp -R "$1/." "$2"; cd "$2"; `+spoil+`
		exec "$0" run --name n0 --data-dir "$2" --allow-origin 127.0.0.0/8 --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 --peer-listen 127.0.0.1:0`,
		cluster.Binary(t), dir, mount)
	cmd.Env, cmd.Stderr = cluster.Environ(), log
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
	}
	if err := cmd.Start(); err != nil && os.Getenv("CI") != "true" {
		t.Skipf("can't make namespaces: %v", err)
	} else if err != nil {
		t.Fatal(err)
	}
	exited := make(chan struct{})
	go func() { _ = cmd.Wait(); close(exited) }()
	t.Cleanup(func() { _ = cmd.Process.Kill(); <-exited })
	ready := regexp.MustCompile(`msg=ready .*proxy=(\S+) `)
	testkit.Eventually(t, "the node is ready", func() bool {
		text, _ := os.ReadFile(log.Name())
		select {
		case <-exited:
			if cmd.ProcessState.ExitCode() == 77 && os.Getenv("CI") != "true" {
				t.Skip("can't mount in a user namespace")
			}
			text, _ = os.ReadFile(log.Name())
			t.Fatalf("the node exited:\n%s", text)
		default:
		}
		if match := ready.FindSubmatch(text); match != nil {
			proxy = string(match[1])
		}
		return proxy != ""
	})
	return proxy, fmt.Sprintf("/proc/%d/root%s", cmd.Process.Pid, mount)
}

func TestStartsOnAFullOrReadOnlyDisk(t *testing.T) {
	t.Parallel()
	testkit.Need(t, "mount")
	origin := testkit.NewOrigin(t, testkit.Cacheable([]byte("hello"), time.Hour))
	c := cluster.Start(t, 1, cluster.Options{})
	c.Nodes[0].Get(origin.URL + "/old")
	c.Stop(0)
	serves := func(t *testing.T, proxy string) {
		client := testkit.Client(t, proxy)
		for _, path := range []string{"/old", "/new"} {
			if got := testkit.Get(t, client, origin.URL+path); string(got.Body) != "hello" || origin.Requests("/old") != 1 {
				t.Errorf("%s: status %d, and the stored object has been fetched %d times", path, got.Status, origin.Requests("/old"))
			}
		}
	}

	t.Run("read-only", func(t *testing.T) {
		proxy, _ := startOnTmpfs(t, c.Nodes[0].Dir, `mount -o remount,bind,ro "$2"`)
		serves(t, proxy)
	})

	t.Run("full", func(t *testing.T) {
		proxy, folder := startOnTmpfs(t, c.Nodes[0].Dir, "head -c 3m /dev/zero >filler || true")
		serves(t, proxy)
		if _, err := admin.Find(folder); err == nil || !strings.Contains(err.Error(), "full or read-only") {
			t.Errorf("looking for the node: %v", err)
		}
		if err := os.Remove(filepath.Join(folder, "filler")); err != nil {
			t.Fatal(err)
		}
		testkit.Eventually(t, "commands find the node", func() bool {
			found, err := admin.Find(folder)
			return err == nil && found.Addresses.Proxy == proxy
		})
	})
}
