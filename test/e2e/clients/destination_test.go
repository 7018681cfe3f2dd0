package clients_test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func TestDestinationRuleHoldsAtEveryNode(t *testing.T) {
	const strict, lenient = 0, 1
	routes := http.NewServeMux()
	routes.Handle("/", testkit.Cacheable([]byte("inside"), time.Hour))
	routes.Handle("/away", http.RedirectHandler("http://inner.test/redirected", http.StatusFound))
	site := testkit.NewOrigin(t, routes)
	var dialledInside [2]atomic.Int32
	c := cluster.Start(t, 2, cluster.Options{
		Configure: func(i int, cfg *node.Config) {
			if cfg.AllowOrigin = nil; i == lenient {
				cfg.AllowOrigin = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
			}
		},
		// Whatever a node dials, it gets the test's own origin.
		Seams: func(i int) seam.Seams {
			return seam.Seams{Origin: func(cfg *origin.Config) {
				cfg.Resolver = testkit.PublicResolver{}
				cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
					if !strings.HasPrefix(address, "203.0.113.1:") {
						dialledInside[i].Add(1)
					}
					return new(net.Dialer).DialContext(ctx, network, site.Listener.Addr().String())
				}
			}}
		},
	})
	wantRefused := func(target string) {
		t.Helper()
		if reply := c.Nodes[strict].Get(target); reply.Status != http.StatusForbidden || !strings.Contains(string(reply.Body), "--allow-origin") {
			t.Errorf("%s at the strict node: %d %q", target, reply.Status, reply.Body)
		}
	}
	for _, home := range []int{strict, lenient} {
		target := "http://inner.test/0"
		for i := 1; c.Home(target) != home; i++ {
			target = fmt.Sprint("http://inner.test/", i)
		}
		wantRefused(target)
		// A home that refuses a peer doesn't make that peer's request fail.
		if reply := c.Nodes[lenient].Get(target); string(reply.Body) != "inside" {
			t.Errorf("%s at the lenient node: %d %q", target, reply.Status, reply.Body)
		}
		wantRefused(target) // although the cluster now has a copy
	}
	if _, err := testkit.Fetch(c.Nodes[strict].Client, http.MethodGet, "https://inner.test/"); err == nil || !strings.Contains(err.Error(), "Forbidden") {
		t.Errorf("CONNECT: %v", err)
	}
	warm := cluster.Command(t, "warm", "--data-dir", c.Nodes[strict].Dir, "http://outer.test/away")
	if warm.Code == 0 || !strings.Contains(warm.Out+warm.Err, "--allow-origin") || site.Requests("/redirected") != 0 {
		t.Errorf("warm, when redirected inside: %+v", warm)
	}
	if n := dialledInside[strict].Load(); n != 0 || dialledInside[lenient].Load() == 0 {
		t.Errorf("the strict node dialled inside %d times, and the lenient one %d", n, dialledInside[lenient].Load())
	}
}
