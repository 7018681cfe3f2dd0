package sites

import (
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
	planner "github.com/cobweb-proxy/cobweb/replication/site"
)

// Fit plans for real stores, where an object takes more than its body. limits is
// what each node's share may take of its store, and is no less than its room. If the
// plan that `cobweb plan` would print takes more, the objects are sized as stored.
func Fit(p *siteplan.Problem, policy siteplan.Policy, limits []int64) (*siteplan.Plan, error) {
	plan, err := planner.Plan(p, policy)
	if err != nil {
		return nil, err
	}
	stored := *p.Graph
	stored.Sizes = slices.Clone(stored.Sizes)
	for o, size := range stored.Sizes {
		stored.Sizes[o] = store.Charge(size)
	}
	for node, share := range plan.Shares {
		if stored.BytesOf(share) > limits[node] {
			tight := *p
			tight.Graph = &stored
			return planner.Plan(&tight, policy)
		}
	}
	return plan, nil
}
