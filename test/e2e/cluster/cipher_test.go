package cluster_test

import (
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// With libp2p's setting, a node keeps all its traffic under the pre-shared key.
func TestANodeThatForcesThePrivateNetworkLayerSharesObjects(t *testing.T) {
	body := testkit.Bytes(7, 3<<20)
	origin := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	c := cluster.StartProcesses(t, 1)
	t.Setenv("LIBP2P_FORCE_PNET", "1")
	c.Add()
	for i, requester := range c.Nodes {
		home := c.Nodes[1-i]
		url := urlHomedAt(&requester.Member, origin.URL, home.Name)
		wantBody(t, &requester.Member, url, body)
		wantBody(t, &home.Member, url, body)
	}
	testkit.WantRequests(t, origin, 2)
}
