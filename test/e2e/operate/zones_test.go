package operate_test

import (
	"fmt"
	"net/http"
	"regexp"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/ops/status"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestTrafficBetweenZonesIsShown(t *testing.T) {
	const size = 3 << 20
	origin := testkit.NewOrigin(t, testkit.Cacheable(testkit.Bytes(1, size), time.Hour))
	c := cluster.StartProcesses(t, 1, "--zone", "east", "--policy", "home")
	east, west := c.Nodes[0], c.Add("--zone", "west")
	url := origin.URL + "/"
	for east.Explain(url).Home.Name != east.Name {
		url += "x"
	}
	east.Get(url)
	west.Get(url)

	var all status.Cluster
	if err := west.Admin.Get(t.Context(), "cluster", &all); err != nil || len(all.ZoneLinks) != 2 {
		t.Fatalf("the cluster's links are %v (%v)", all.ZoneLinks, err)
	}
	if l := all.ZoneLinks[0]; l.From != "east" || l.To != "west" || l.Bytes < size || l.Bytes > size*21/20 || all.ZoneLinks[1].Bytes > size/20 {
		t.Errorf("the cluster's links are %v", all.ZoneLinks)
	}
	metrics, err := testkit.Fetch(testkit.Client(t, ""), http.MethodGet, "http://"+west.Admin.Addresses.Admin+"/metrics")
	if err != nil {
		t.Fatal(err)
	}
	for pattern, text := range map[string]string{
		`cobweb_zone_received_bytes_total\{zone="east"\} 3\.\d+e\+06`: string(metrics.Body),
		`east +west +3(\.\d+)? ?MiB`:                                  west.Run("status"),
		fmt.Sprintf(`%s \(west\)`, west.Name):                         east.Run("status"),
	} {
		if !regexp.MustCompile(pattern).MatchString(text) {
			t.Errorf("no %s in:\n%s", pattern, text)
		}
	}
}
