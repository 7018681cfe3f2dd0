package operate_test

import (
	"context"
	"fmt"
	"net"
	"net/http"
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
	"github.com/cobweb-proxy/cobweb/internal/testkit/netns"
)

// The manual's commands run as they are written, default ports included, so they
// run in namespaces of their own: three machines and an origin on one bridge,
// with no way out. The line before each sh block says what to do with it:
//
//	<!-- test: b -->                run it on machine a, b or c, or on several: a,b
//	<!-- test: b expect TEXT -->    and TEXT must be in the output
//	<!-- test: skip WHY -->
//
// A line that runs a node goes on in the background, in place of that machine's
// last one. TOKEN stands for the last invite that was printed.
var (
	shellBlock = regexp.MustCompile("(?m)(?:^<!-- test: ([\\w,]+)(?: expect (.*)| .*)? -->\n)?^```sh\n((?s:.*?))^```")
	runsNode   = regexp.MustCompile(`^(go run \S*|\S*/)?cobweb run\b`)
)

func TestManualReadme(t *testing.T) { followPage(t, "README.md") }

func TestManualGettingStarted(t *testing.T) { followPage(t, "docs/getting-started.md") }

func followPage(t *testing.T, page string) {
	if testkit.Need(t, "curl"); netns.Enter(t) {
		runPage(t, page)
	}
}

func runPage(t *testing.T, page string) {
	root, _ := filepath.Abs("../../..")
	text, err := os.ReadFile(filepath.Join(root, page))
	if err != nil {
		t.Fatal(err)
	}
	machines := newMachines(t, root)
	ran, invite := 0, "TOKEN"
	for _, block := range shellBlock.FindAllStringSubmatch(string(text), -1) {
		where, want := strings.Split(block[1], ","), block[2]
		if where[0] == "skip" {
			continue
		} else if machines[where[0]] == nil {
			t.Fatalf("this block needs a test comment that names a machine:\n%s", block[0])
		}
		// A reader is slower than this loop, and never sees a cluster half joined.
		for began := time.Now(); ; time.Sleep(100 * time.Millisecond) {
			output := ""
			for line := range strings.Lines(strings.ReplaceAll(block[3], "\\\n", "")) {
				out := ""
				for _, name := range where {
					out += machines[name].run(strings.ReplaceAll(line, "TOKEN", invite))
				}
				if strings.HasPrefix(line, "cobweb invite") {
					invite = strings.TrimSpace(out)
				}
				output += out
				ran++
			}
			if strings.Contains(output, want) {
				break
			} else if time.Since(began) > testkit.Patience {
				t.Fatalf("no %q in the output of\n%s\n%s", want, block[3], output)
			}
		}
	}
	if ran == 0 {
		t.Errorf("%s has no command to run", page)
	}
}

type machine struct {
	t          *testing.T
	name, work string
	env        []string
	dataDir    string
	stopNode   func()
}

func newMachines(t *testing.T, root string) map[string]*machine {
	tmp := os.TempDir()
	netns.Shell(t, fmt.Sprintf("mkdir %[1]s/bin %[1]s/work; cp %[2]q %[1]s/bin/cobweb; cp -r %[3]q/go.* %[3]q/*/ %[1]s/work/", tmp, cluster.Binary(t), root))
	machines := map[string]*machine{}
	for i, name := range []string{"a", "b", "c"} {
		netns.Add(t, name, i+1)
		home := filepath.Join(tmp, name)
		machines[name] = &machine{t: t, name: name, work: filepath.Join(tmp, "work"), dataDir: filepath.Join(home, "cobweb"), stopNode: func() {},
			env: append(os.Environ(), "XDG_DATA_HOME="+home, "GOBIN="+tmp+"/bin", "PATH="+tmp+"/bin:"+os.Getenv("PATH"),
				"COBWEB_ALLOW_ORIGIN="+netns.Hub, "COBWEB_PEER_TIMEOUT=15s")}
	}
	l, err := net.Listen("tcp", netns.Hub+":80")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = http.Serve(l, testkit.Cacheable([]byte("hello\n"), time.Hour)) }()
	return machines
}

func (m *machine) command(ctx context.Context, line string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "nsenter", "--net=/run/netns/"+m.name, "bash", "-ec", line)
	cmd.Dir, cmd.Env = m.work, m.env
	return cmd
}

func (m *machine) run(line string) string {
	if runsNode.MatchString(line) {
		m.startNode(line)
		return ""
	}
	out, err := m.command(m.t.Context(), line).CombinedOutput()
	if err != nil {
		m.t.Fatalf("on %s: %s%v\n%s", m.name, line, err, out)
	}
	return string(out)
}

func (m *machine) startNode(line string) {
	m.stopNode()
	cmd := m.command(context.Background(), line)
	cmd.Stderr, cmd.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		m.t.Fatal(err)
	}
	exited := make(chan error, 1)
	go func() { exited <- cmd.Wait() }()
	m.stopNode = func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGINT) // As Ctrl-C does.
		m.t.Logf("the node on %s stopped: %v", m.name, <-exited)
	}
	// With no deadline but the test's: the line may have to compile the binary.
	for _, err := admin.Find(m.dataDir); err != nil; _, err = admin.Find(m.dataDir) {
		select {
		case err := <-exited:
			m.t.Fatalf("on %s: %s%v", m.name, line, err)
		case <-time.After(20 * time.Millisecond):
		}
	}
}
