package emulate

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/site/sites"
)

// addSite puts the origin under the run's site policy, as `cobweb site add` does,
// and waits until every node has its share. As in the simulator, the planner is
// given the whole disk, the site's graph and the requests of the warm-up.
func (r *run) addSite(ctx context.Context) error {
	live := *r.Workload
	live.Objects = slices.Clone(live.Objects)
	for i := range live.Objects {
		live.Objects[i].URL = r.site.url(i)
	}
	var siteMap strings.Builder
	if err := live.Graph().WriteSiteMap(&siteMap); err != nil {
		return err
	}
	request := sites.Request{
		Spec:  sites.Spec{URL: r.site.url(0), Policy: *r.policy.Site, Room: units.Size(slices.Max(r.Disk)), Seed: r.Seed},
		Graph: siteMap.String(),
		Log:   live.History(live.Warmup),
	}
	client, err := admin.Find(r.nodeDir(0))
	if err == nil {
		err = sites.Add(ctx, client, request)
	}
	if err == nil {
		_, err = sites.Await(ctx, client, request.URL, nil)
	}
	if err != nil {
		return fmt.Errorf("putting the site under %s: %w", r.policy.Name, err)
	}
	return nil
}
