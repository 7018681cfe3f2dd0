package doctor

import (
	"cmp"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/ops/status"
)

// Peers are at another site if the nearest of them is farMillis away, and farFactor times as
// far as the peers before it.
const (
	farMillis = 10
	farFactor = 5
)

// Zones checks that the round trips within this node's zone are those of one site.
func (r *Report) Zones(node status.Node) {
	peers := slices.DeleteFunc(slices.Clone(node.Peers), func(p status.Peer) bool { return p.Zone != node.Zone })
	if len(peers) < 2 {
		return // No two nodes could share a fetch.
	}
	slices.SortFunc(peers, func(a, b status.Peer) int { return cmp.Compare(a.RTTMillis, b.RTTMillis) })
	near, last := []string{node.Name}, 0.0
	for i, p := range peers {
		if p.RTTMillis >= max(farMillis, farFactor*last) {
			var far []string
			for _, p := range peers[i:] {
				far = append(far, p.Name)
			}
			r.Add("zones", Warning, "%s: %.0f ms or more from %s, and a file may cross that link once for each node: give each site's nodes a --zone of their own",
				strings.Join(far, ", "), p.RTTMillis, strings.Join(near, ", "))
			return
		}
		near, last = append(near, p.Name), p.RTTMillis
	}
}
