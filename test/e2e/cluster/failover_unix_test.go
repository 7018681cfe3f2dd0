//go:build unix

package cluster_test

import (
	"syscall"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// How soon is measured by scripts/chaos.sh --faults pause.
func TestFailoverHungNodeIsSkippedAndRejoins(t *testing.T) {
	body := []byte("answered")
	origin := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	c := cluster.StartProcesses(t, 2, "--peer-timeout", "700ms")
	requester, hung := c.Nodes[0], c.Nodes[1]
	url := urlHomedAt(&requester.Member, origin.URL, hung.Name)
	hung.Signal(syscall.SIGSTOP)
	wantBody(t, &requester.Member, url, body)
	testkit.Eventually(t, "the hung node is out of the ring", func() bool { return len(requester.Status().Peers) == 0 })
	hung.Signal(syscall.SIGCONT)
	c.Settle()
	wantBody(t, &hung.Member, url, body)
}
