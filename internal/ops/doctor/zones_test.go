package doctor

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/ops/status"
)

func TestZonesAreSuggestedWhereRoundTripsFallIntoGroups(t *testing.T) {
	for _, c := range []struct {
		trips []float64
		zones string
		want  string
	}{
		{[]float64{0.2, 0.4, 3}, "aaa", ""},
		{[]float64{61, 0.3, 60}, "aaa", "p2, p0: 60 ms or more from self, p1"},
		{[]float64{61, 0.3, 60}, "bab", ""},
		{[]float64{4, 12, 30}, "aaa", ""},
		{[]float64{60}, "a", ""},
	} {
		node := status.Node{Vitals: status.Vitals{Member: status.Member{Name: "self", Zone: "a"}}}
		for i, trip := range c.trips {
			node.Peers = append(node.Peers, status.Peer{Member: status.Member{Name: fmt.Sprint("p", i), Zone: c.zones[i : i+1]}, RTTMillis: trip})
		}
		var r Report
		r.Zones(node)
		if got := fmt.Sprint(r); !strings.Contains(got, c.want) || strings.Contains(got, "--zone") != (c.want != "") {
			t.Errorf("%+v: %s", c, got)
		}
	}
}
