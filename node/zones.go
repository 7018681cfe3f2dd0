package node

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/cache/zones"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// startZones carries the routes of the placements so far on to other zones. Only pins wrap it.
func (n *Node) startZones(context.Context) error {
	if n.cfg.Policy == "alone" {
		return nil
	}
	router := zones.New(zones.Config{
		Placement: n.placement, Fetch: n.cfg.ZoneFetch, View: n.network.View, Publish: n.network.Publish,
		Now: func() time.Duration { return time.Since(n.started) },
	})
	n.placement = router
	n.spawn(func(ctx context.Context) { wait.Every(ctx, zones.Interval, router.Tick) })
	n.admin.Status("zone_fetch", func() any { return n.zoneFetchStatus(router) })
	return nil
}

type zoneFetchSection struct {
	admin.Note
	Setting string `json:"setting"`
	// Bypassed names the zones in place of which this node asks the origin.
	Bypassed []string `json:"bypassed"`
}

func (n *Node) zoneFetchStatus(router *zones.Router) any {
	view := n.network.View()
	if !view.Zoned() {
		return nil
	}
	s := zoneFetchSection{Setting: cmp.Or(n.cfg.ZoneFetch, zones.Auto), Bypassed: []string{}}
	var names []string
	for _, z := range view.Zones()[1:] {
		if router.Bypasses(z.Name) {
			s.Bypassed, names = append(s.Bypassed, z.Name), append(names, cmp.Or(z.Name, "the nodes without a zone"))
		}
	}
	slices.Sort(s.Bypassed)
	slices.Sort(names)
	s.Summary = fmt.Sprintf("Misses go through the zone of their home (--zone-fetch %s).", s.Setting)
	if len(names) > 0 {
		s.Summary = fmt.Sprintf("Misses go to the origin rather than through %s (--zone-fetch %s).", strings.Join(names, ", "), s.Setting)
	}
	return s
}
