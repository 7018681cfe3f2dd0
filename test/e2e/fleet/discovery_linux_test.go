package fleet_test

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/ops/status"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/netns"
)

const peersName = "peers.example.org"

func wantBalance(t *testing.T, since time.Time, nodes []*node) {
	t.Helper()
	took := time.Since(since)
	var report status.Cluster
	if err := json.Unmarshal(nodes[0].admin("/api/v1/cluster"), &report); err != nil || len(report.Nodes) != len(nodes) {
		t.Fatalf("the cluster has %d nodes (%v)", len(report.Nodes), err)
	}
	busiest := 0.0
	for _, n := range report.Nodes {
		busiest = max(busiest, n.Share*float64(len(nodes)))
	}
	if t.Logf("one cluster after %.1f s; the busiest home has %.2f times its share", took.Seconds(), busiest); busiest > 2.2 || busiest < 0.99 {
		t.Fail()
	}
}

// startTogether starts twelve nodes, and a stranger with another secret that looks
// in the same place, and is found there.
func startTogether(t *testing.T, where string) {
	all, secret := newNodes(t, 13), newSecret(t)
	nodes, stranger := all[1:], all[0]
	serveDNS(t, peersName, all...)
	site := serveSite(t, 2)
	stranger.run("--secret-file", newSecret(t), "--discover", where)
	began := time.Now()
	for _, n := range nodes {
		n.run("--secret-file", secret, "--discover", where)
	}
	awaitCluster(t, nodes...)
	wantBalance(t, began, nodes)
	site.wantShared(t, 1, nodes...)

	testkit.Eventually(t, "the stranger has tried every node", func() bool {
		return strings.Count(stranger.log.String(), "has another secret") >= len(nodes)
	})
	awaitCluster(t, stranger)
	awaitCluster(t, nodes...)
	if log := stranger.log.String(); strings.Contains(log, "peer connected") {
		t.Error("the stranger had a peer")
	}
}

func TestTwelveNodesFindEachOtherByDNS(t *testing.T) {
	if netns.Enter(t) {
		startTogether(t, peersName)
	}
}

func TestTwelveNodesFindEachOtherOnTheLAN(t *testing.T) {
	if netns.Enter(t) {
		startTogether(t, "lan")
	}
}

func TestNodesGivenOneAddressWaitForItsNode(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	nodes, secret, began := newNodes(t, 6), newSecret(t), time.Now()
	for _, n := range slices.Backward(nodes) {
		n.run("--secret-file", secret, "--discover", nodes[0].Address)
		testkit.Eventually(t, "the node has started", func() bool { return n.admin("/healthz") != nil })
	}
	awaitCluster(t, nodes...)
	wantBalance(t, began, nodes)
}

// partition has each node drop what comes from the other groups' nodes.
func partition(t *testing.T, groups ...[]*node) (heal func()) {
	nft := testkit.Need(t, "nft")
	apply := func(n *node, rules string) {
		if out, err := n.Command(nft, rules).CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
	}
	for _, group := range groups {
		near := []string{netns.Hub}
		for _, n := range group {
			near = append(near, n.Address)
		}
		for _, n := range group {
			apply(n, fmt.Sprintf("table ip cut { chain in { type filter hook input priority 0; ip saddr != { %s } drop; }; }", strings.Join(near, ", ")))
		}
	}
	return func() {
		for _, n := range slices.Concat(groups...) {
			apply(n, "flush ruleset")
		}
	}
}

func startApart(t *testing.T, where string, size int) {
	nodes, secret := newNodes(t, 12), newSecret(t)
	serveDNS(t, peersName, nodes...)
	site := serveSite(t, 2)
	groups := slices.Collect(slices.Chunk(nodes, size))
	heal := partition(t, groups...)
	for _, n := range nodes {
		n.run("--secret-file", secret, "--discover", where)
	}
	for _, group := range groups {
		awaitCluster(t, group...)
	}
	heal()
	healed := time.Now()
	awaitCluster(t, nodes...)
	wantBalance(t, healed, nodes)
	site.wantShared(t, 1, nodes...)
}

func TestAPartitionAtStartUpHealsByDNS(t *testing.T) {
	if netns.Enter(t) {
		startApart(t, peersName, 7)
	}
}

// A firewall that is opened only after the first start keeps every node alone.
func TestNodesThatAllStartAloneEndBalanced(t *testing.T) {
	if netns.Enter(t) {
		startApart(t, peersName, 1)
	}
}

func TestAPartitionAtStartUpHealsOnTheLAN(t *testing.T) {
	if netns.Enter(t) {
		startApart(t, "lan", 2)
	}
}

// As in an autoscaling group, DNS lists a node only while it is in service.
func TestScalingUpAndDownFailsNoRequest(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	nodes, flags := newNodes(t, 12), []string{"--secret-file", newSecret(t), "--discover", peersName}
	directory, site := serveDNS(t, peersName, nodes[:4]...), serveSite(t, 300)
	for _, n := range nodes[:4] {
		n.run(flags...)
	}
	awaitCluster(t, nodes[:4]...)
	load := startLoad(t, site, nodes[:4]...)
	filled := site.requests.Load()
	for i := 4; i < len(nodes); i++ {
		nodes[i].run(flags...)
		testkit.Eventually(t, "the new node is ready", func() bool { return nodes[i].admin("/readyz") != nil })
		directory.list(nodes[:i+1]...)
		load.sendTo(nodes[:i+1]...)
	}
	awaitCluster(t, nodes...)
	for ; len(nodes) > 4; nodes = nodes[1:] { // The oldest first, so that none of the founders remains.
		directory.list(nodes[1:]...)
		load.sendTo(nodes[1:]...)
		nodes[0].stop(syscall.SIGTERM)
	}
	awaitCluster(t, nodes...)
	load.sendTo(nodes...)
	load.stop()
	t.Logf("%d requests, of which %d went to the origin", load.served.Load(), site.requests.Load()-filled)
}

func TestRollingOutANewSecretFailsNoRequest(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	nodes, first, second := newNodes(t, 4), newSecret(t), newSecret(t)
	serveDNS(t, peersName, nodes...)
	site := serveSite(t, 100)
	give := func(n *node, secret string) {
		netns.Shell(t, fmt.Sprintf("cp %s %s/new; mv %[2]s/new %[2]s/secret", secret, n.dir))
	}
	run := func(n *node) { n.run("--secret-file", n.dir+"/secret", "--discover", peersName) }
	for _, n := range nodes[:3] {
		give(n, first)
		run(n)
	}
	awaitCluster(t, nodes[:3]...)
	load := startLoad(t, site, nodes[:3]...)
	filled := site.requests.Load()

	for _, n := range nodes[:2] {
		give(n, second)
		testkit.Eventually(t, "the node has taken up the file", func() bool { return strings.Contains(n.log.String(), "secrets in use changed") })
		load.sendTo(nodes[:3]...)
	}
	load.sendTo(nodes[:2]...)
	nodes[2].stop(syscall.SIGTERM) // Some tools restart what they reconfigure.
	for _, n := range nodes[2:] {
		give(n, second)
		run(n)
	}
	awaitCluster(t, nodes...)
	load.sendTo(nodes...)
	load.stop()
	if again := site.requests.Load() - filled; again > 0 {
		t.Errorf("the change cost %d requests to the origin", again)
	}
	text, _ := os.ReadFile(second)
	if all := nodes[0].log.String() + string(nodes[0].admin("/api/v1/status")); strings.Contains(all, string(text[:16])) {
		t.Error("the secret is in the log or the status")
	}
}
