package cluster_test

import (
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestRekeyShutsANodeOutUntilItIsInvitedAgain(t *testing.T) {
	body := []byte("members only")
	origin := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	c := cluster.StartProcesses(t, 3, "--policy", "home")
	first, out := c.Nodes[0], c.Nodes[2]
	url := urlHomedAt(&first.Member, origin.URL, "n1")
	wantBody(t, &first.Member, url, body)

	if said := first.Run("rekey", "--shut-out", "n2"); !strings.Contains(said, "new invite: n2\n") {
		t.Errorf("rekey said:\n%s", said)
	}
	testkit.Eventually(t, "the node is alone", func() bool { return len(out.Status().Peers) == 0 })
	if wantBody(t, &first.Member, url, body); origin.Total() != 1 {
		t.Error("the nodes that stay no longer share")
	}
	if wantBody(t, &out.Member, url, body); origin.Total() != 2 {
		t.Error("the node that was shut out read from the cluster")
	}

	invite := strings.TrimSpace(first.Run("invite"))
	out.Flags = append(out.Flags, "--join", invite)
	out.Restart()
	c.Settle()
	for _, p := range c.Nodes {
		if strings.Contains(p.Log()+p.Run("status", "--json"), invite[len(invite)/8:][:24]) {
			t.Errorf("%s shows the invite", p.Name)
		}
	}
}
