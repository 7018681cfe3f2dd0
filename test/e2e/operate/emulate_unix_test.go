//go:build unix

package operate_test

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// keptEmulation is `cobweb emulate --processes --keep`, once it has printed where
// its cluster is.
type keptEmulation struct {
	*exec.Cmd
	out        bytes.Buffer
	messages   io.Reader
	temp       string
	proxy, url string
}

func emulateAndKeep(t *testing.T, flags ...string) *keptEmulation {
	t.Helper()
	binary, e := cluster.Binary(t), &keptEmulation{temp: t.TempDir()}
	ctx, cancel := context.WithTimeout(t.Context(), 3*testkit.Patience)
	t.Cleanup(cancel)
	e.Cmd = exec.CommandContext(ctx, binary, append(strings.Fields(
		"emulate --processes --keep --nodes 2 --objects 10 --requests 40 --rate 100 --max-size 32KiB --disk 2MiB --origin-delay 5ms"), flags...)...)
	e.Env, e.Stdout = append(cluster.Environ(), "TMPDIR="+e.temp), &e.out
	e.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	var err error
	e.messages, err = e.StderrPipe()
	if err == nil {
		err = e.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	var seen []string
	for lines := bufio.NewScanner(e.messages); lines.Scan(); {
		seen = append(seen, lines.Text())
		if words := strings.Fields(lines.Text()); len(words) > 2 && words[0] == "curl" {
			e.proxy, e.url = words[len(words)-2], words[len(words)-1]
			return e
		}
	}
	t.Fatalf("no addresses were printed (%v):\n%s", e.Wait(), strings.Join(seen, "\n"))
	return nil
}

func TestEmulateKeepsItsClusterUntilCtrlC(t *testing.T) {
	page := filepath.Join(t.TempDir(), "report.html")
	e := emulateAndKeep(t, "--policy", "cobweb,all/everywhere", "--simulate", "--json", "--html", page)
	if reply := testkit.Get(t, testkit.Client(t, e.proxy), e.url); reply.Status != http.StatusOK {
		t.Errorf("the kept cluster answered %d", reply.Status)
	}
	// A terminal sends Ctrl-C to the whole group of processes.
	if err := syscall.Kill(-e.Process.Pid, syscall.SIGINT); err != nil {
		t.Fatal(err)
	}
	if err := e.Wait(); err != nil {
		t.Fatal(err)
	}
	if left, _ := os.ReadDir(e.temp); len(left) > 0 || syscall.Kill(-e.Process.Pid, 0) == nil {
		t.Errorf("a process or a file was left behind: %v", left)
	}
	var r report.Report
	if err := json.Unmarshal(e.out.Bytes(), &r); err != nil || len(r.Results) != 2 || len(r.Simulated) != 2 {
		t.Fatalf("%v in %s", err, &e.out)
	}
	if site := r.Results[1]; r.Results[0].Requests != 20 || site.LocalHits == 0 || site.Placement.Replicated == 0 {
		t.Errorf("the site policy placed nothing: %+v", site)
	}
	if html, _ := os.ReadFile(page); !bytes.Contains(html, []byte("<polyline")) {
		t.Errorf("the page has no charts")
	}
}

func TestEmulateNodesDieWithTheEmulator(t *testing.T) {
	e := emulateAndKeep(t, "--policy", "home")
	_ = e.Process.Kill()
	// The nodes share the emulator's standard error, so it ends when the last has.
	_ = e.messages.(*os.File).SetReadDeadline(time.Now().Add(testkit.Patience))
	if _, err := io.Copy(io.Discard, e.messages); err != nil {
		_ = syscall.Kill(-e.Process.Pid, syscall.SIGKILL)
		t.Errorf("a node is still running: %v", err)
	}
	_ = e.Wait()
}
