// Package netns runs a test on a network of its own, with no way out: a bridge,
// and machines that hang off it in network namespaces. The test itself is on the
// bridge, at Hub, and so are the servers that it starts.
package netns

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// The network's addresses. Its machines ask Hub for DNS.
const (
	Subnet = "192.168.1.0/24"
	Hub    = "192.168.1.100"
)

const insideVariable = "TEST_INSIDE_NETNS"

// Enter reports whether the test is on its own network. If not, it has just run the
// test again there, as the first process of new namespaces, and the caller returns.
// When that process ends, the kernel ends all that it started, and drops its mounts.
func Enter(t testing.TB) (inside bool) {
	t.Helper()
	if os.Getenv(insideVariable) != "" && os.Getpid() == 1 {
		Shell(t, `mount --make-rprivate /
			mount -t tmpfs none /run
			printf '127.0.0.1 localhost\n`+Hub+` example.org\n' > /run/hosts
			mount --bind /run/hosts /etc/hosts
			echo nameserver `+Hub+` > /run/resolv.conf
			if [ -L /etc/resolv.conf ] && [ ! -e /etc/resolv.conf ]; then # It leads into the old /run.
				install -D /dev/null "$(realpath -m /etc/resolv.conf)"
			fi
			mount --bind /run/resolv.conf /etc/resolv.conf
			ip link set lo up
			ip link add lan up type bridge mcast_snooping 0
			ip address add `+Hub+`/24 dev lan`)
		return true
	}
	testkit.Need(t, "nsenter")
	path := os.Getenv("PATH") + ":" + filepath.Dir(testkit.Need(t, "ip"))
	self, _ := os.Executable()
	only := "^" + strings.ReplaceAll(t.Name(), "/", "$/^") + "$"
	cmd := exec.Command(self, "-test.v", "-test.run", only, "-test.timeout", "15m")
	b, benchmark := t.(*testing.B)
	if benchmark {
		cmd.Args = append(cmd.Args, "-test.run", "^$", "-test.bench", only, "-test.benchtime", "1x")
		flag.Visit(func(f *flag.Flag) {
			if !strings.HasPrefix(f.Name, "test.") {
				cmd.Args = append(cmd.Args, "-"+f.Name+"="+f.Value.String())
			}
		})
	}
	cmd.Env = append(cluster.Environ(), insideVariable+"=1", "TEST_COBWEB_BINARY="+cluster.Binary(t), "PATH="+path, "TMPDIR="+t.TempDir(),
		"http_proxy=", "https_proxy=", "no_proxy=", "HTTP_PROXY=", "HTTPS_PROXY=", "NO_PROXY=")
	if os.Getenv("CI") == "true" {
		cmd.Env = append(cmd.Env, cluster.ReleaseBuild()...) // The test's go commands reuse the binary's build.
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWPID}
	if os.Geteuid() != 0 || exec.Command("unshare", "--net", "--mount", "true").Run() != nil {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	out, err := cmd.CombinedOutput()
	switch {
	case cmd.Process == nil && os.Getenv("CI") != "true":
		t.Skipf("can't make namespaces: %v", err)
	case err != nil:
		t.Fatalf("%v\n%s", err, out)
	case strings.Contains(string(out), "--- SKIP: "+t.Name()+" "):
		t.Skipf("%s", out)
	case benchmark:
		reportAgain(b, string(out))
		return false
	}
	t.Logf("%s", out)
	return false
}

// reportAgain takes the figures of a benchmark from its output.
func reportAgain(b *testing.B, out string) {
	for line := range strings.Lines(out) {
		if fields := strings.Fields(line); len(fields) > 2 && strings.HasPrefix(fields[0], b.Name()) {
			for figure := range slices.Chunk(fields[2:], 2) {
				value, _ := strconv.ParseFloat(figure[0], 64)
				b.ReportMetric(value, figure[len(figure)-1])
			}
		}
	}
}

// Shell runs a bash script, which must succeed, and returns its output.
func Shell(t testing.TB, script string) string {
	t.Helper()
	out, err := exec.Command("bash", "-eo", "pipefail", "-c", script).CombinedOutput()
	if err != nil {
		t.Fatalf("%s\n%v\n%s", script, err, out)
	}
	return string(out)
}

// Machine is a network namespace on the bridge.
type Machine struct{ Name, Address string }

// Add makes a machine whose address ends in number, which is below 100.
func Add(t testing.TB, name string, number int) Machine {
	t.Helper()
	m := Machine{name, fmt.Sprint(strings.TrimSuffix(Hub, "100"), number)}
	Shell(t, fmt.Sprintf(`ip netns add %[1]s
		ip link add name to-%[1]s up master lan type veth peer name eth0 netns %[1]s
		printf 'link set lo up\naddress add %[2]s/24 dev eth0\nlink set eth0 up\n' | nsenter --net=/run/netns/%[1]s ip -batch -`, m.Name, m.Address))
	return m
}

// Command prepares a program to run on the machine.
func (m Machine) Command(args ...string) *exec.Cmd {
	return exec.Command("nsenter", append([]string{"--net=/run/netns/" + m.Name}, args...)...)
}
