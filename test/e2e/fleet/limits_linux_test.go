package fleet_test

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/internal/testkit/netns"
)

func (n *node) metric(name string) float64 {
	match := regexp.MustCompile(`(?m)^` + name + ` (.*)$`).FindSubmatch(n.admin("/metrics"))
	if match == nil {
		n.t.Fatalf("there is no metric %s", name)
	}
	value, _ := strconv.ParseFloat(string(match[1]), 64)
	return value
}

// A test may not make a cgroup. So the node gets a /proc of its own, which says that
// it is in one, and nothing enforces the limits but the node.
func TestANodeFitsItselfToItsContainer(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	const limit = 128 << 20
	n, group, site := newNodes(t, 1)[0], t.TempDir(), serveSite(t, 3000) // 225 MB
	n.start(n.Command("unshare", "--mount", "sh", "-ec", fmt.Sprintf(`
		echo %d > %[2]s/memory.max
		echo 50000 100000 > %[2]s/cpu.max
		mount -t tmpfs none /proc
		mkdir /proc/self
		echo 0::/ > /proc/self/cgroup
		echo 30 20 0:26 / %[2]s rw - cgroup2 cgroup2 rw > /proc/self/mountinfo
		exec %s run --data-dir %s --listen :8888 --admin-listen :8889 --allow-client %s --allow-origin %[5]s`,
		limit, group, cluster.Binary(t), n.dir, netns.Subnet)))
	awaitCluster(t, n)
	var clients sync.WaitGroup
	for first := range 32 {
		clients.Go(func() {
			site.check(n, 0)
			for i := first; i < len(site.bodies); i += 16 {
				site.check(n, i)
			}
		})
	}
	clients.Wait()
	tier, runtimeLimit, threads := n.metric("cobweb_store_memory_limit_bytes"), n.metric("go_gc_gomemlimit_bytes"), n.metric("go_sched_gomaxprocs_threads")
	if tier > limit/4 || runtimeLimit > limit*3/4 || threads > 2 || !strings.Contains(n.log.String(), "--memory is lowered") {
		t.Errorf("the memory tier is %v, the runtime's limit %v, and there are %v threads", tier, runtimeLimit, threads)
	}
	netns.Shell(t, "mount -t proc proc /proc")
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.process.Process.Pid))
	t.Logf("with a limit of %d kB, %s", limit>>10, regexp.MustCompile(`VmHWM.*`).Find(status))
}
