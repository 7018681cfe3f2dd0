package clients_test

import (
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestGatewayDNSSendsEachSubnetToItsLiveNode(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the nodes need loopback addresses of their own")
	}
	tool := testkit.Need(t, "dig")
	c := cluster.StartProcesses(t, 0, "--gateway-domain", "cdn.test", "--gateway-allow", "docs.test",
		"--mirror", "www.site.test=http://127.0.0.1:9", "--dns-listen", "127.0.0.1:0")
	for i := 1; i <= 3; i++ {
		c.Add("--listen", fmt.Sprintf("127.0.0.%d:0", i), "--serve-network", fmt.Sprintf("10.%d.0.0/16", i))
	}
	dig := func(args ...string) string {
		// -r keeps it from reading a .digrc, which could name another server.
		out, _ := exec.Command(tool, append([]string{"-r", "@127.0.0.1", "-p", portOf(c.Nodes[0].Admin.Addresses.DNS), "+time=20"}, args...)...).CombinedOutput()
		return strings.TrimSpace(string(out))
	}
	for _, transport := range []string{"+notcp", "+tcp"} {
		for i, name := range map[int]string{2: "docs.test.cdn.test", 3: "www.site.test"} {
			testkit.Eventually(t, fmt.Sprintf("%s is at node %d for its subnet", name, i), func() bool {
				return dig("+short", transport, fmt.Sprintf("+subnet=10.%d.7.0/24", i), name) == fmt.Sprint("127.0.0.", i)
			})
		}
	}
	if out := dig("other.test"); !strings.Contains(out, "status: REFUSED") {
		t.Errorf("for another domain:\n%s", out)
	}
	if out := dig("cdn.test", "NS"); !strings.Contains(out, "flags: qr aa") || strings.Count(out, "ns.cdn.test.") != 2 {
		t.Errorf("for the name servers:\n%s", out)
	}

	c.Nodes[1].Kill()
	killed := time.Now()
	testkit.Eventually(t, "the killed node is no longer given out", func() bool {
		answer := dig("+short", "+subnet=10.2.7.0/24", "docs.test.cdn.test")
		return answer == "127.0.0.1\n127.0.0.3" || answer == "127.0.0.3\n127.0.0.1"
	})
	t.Logf("the killed node was gone from answers after %v", time.Since(killed))
}
