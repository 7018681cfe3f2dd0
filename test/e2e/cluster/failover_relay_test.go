package cluster_test

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// The home can't reach the origin, and says so to a relay, which can.
func TestFailoverARelaysClientIsNotFailedByTheHome(t *testing.T) {
	var home, relay atomic.Pointer[cluster.Node]
	var dialled atomic.Bool
	networks := map[string]*rogueNetwork{}
	c := cluster.Start(t, 3, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" },
		Seams: func(i int) seam.Seams {
			name := "n" + strconv.Itoa(i)
			return seam.Seams{
				Network: func(n link.Network) link.Network {
					networks[name] = &rogueNetwork{Network: n}
					return networks[name]
				},
				Origin: func(cfg *origin.Config) {
					cfg.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
						if home.Load().Name != name {
							return new(net.Dialer).DialContext(ctx, network, addr)
						}
						for first := !dialled.Swap(true); first && relay.Load().Parts.Engine.Load() < 2 && ctx.Err() == nil; {
							time.Sleep(time.Millisecond)
						}
						return nil, errors.New("no route")
					}
				},
			}
		},
	})
	url := testkit.NewOrigin(t, testkit.Cacheable([]byte("page"), time.Hour)).URL + "/page"
	distance := func(n *cluster.Node) uint64 {
		return ring.PointOf(url).Distance(n.Parts.Network.View().Self.Position)
	}
	closest := func() *cluster.Node {
		return slices.MinFunc(c.Nodes, func(a, b *cluster.Node) int { return cmp.Compare(distance(a), distance(b)) })
	}
	for closest() != c.Nodes[c.Home(url)] { // Among three nodes, some URLs have another home.
		url += "s"
	}
	nodes := slices.SortedFunc(slices.Values(c.Nodes), func(a, b *cluster.Node) int { return cmp.Compare(distance(a), distance(b)) })
	home.Store(nodes[0])
	relay.Store(nodes[1])
	networks[nodes[2].Name].hidden.Store(&[]string{nodes[0].Name})
	far := make(chan testkit.Reply, 1)
	go func() {
		r, _ := testkit.Fetch(nodes[2].Client, http.MethodGet, url)
		far <- r
	}()
	testkit.Eventually(t, "the request has reached the home", dialled.Load)
	testkit.WantReply(t, nodes[1].Get(url), 200, "page")
	testkit.WantReply(t, <-far, 200, "page")
}
