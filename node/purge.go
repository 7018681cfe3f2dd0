package node

import (
	"context"
	"net/http"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// startPurge catches up on the purges that the node missed, before it serves.
func (n *Node) startPurge(ctx context.Context) error {
	n.purger.Sync(ctx)
	n.spawn(n.purger.Run)
	n.admin.Change("purge", admin.Call(n.purge))
	return nil
}

func (n *Node) purge(ctx context.Context, req purge.Request) (any, error) {
	typed, err := n.readURL(ctx, req.URL)
	if err != nil {
		return nil, err
	}
	report := purge.Report{Prefix: req.Prefix, Unreached: []string{}}
	for _, u := range typed.objects {
		key := n.engine.Key(u)
		if req.Prefix {
			key = httpcache.Key(u, u.RawQuery)
		}
		report.Add(key, n.purger.Purge(ctx, key, req.Prefix))
	}
	for _, prefix := range n.namedPrefixes(typed, req.Prefix) {
		report.Add(report.Key, n.purger.Purge(ctx, prefix, true))
	}
	for _, peer := range n.overlay.Known() {
		if !slices.ContainsFunc(report.Nodes, func(r purge.Receipt) bool { return r.Node == peer.Name }) {
			report.Unreached = append(report.Unreached, peer.Name)
		}
	}
	if report.Removed == 0 {
		report.Hint = typed.hint
	}
	return report, nil
}

func (n *Node) startWarm(context.Context) error {
	warmer := warm.Warmer{Engine: n.engine, Mirror: len(n.cfg.Mirror) > 0 || n.cfg.GatewayDomain != ""}
	route := func(name string, answer func(context.Context, warm.Request) (any, error)) {
		n.admin.Change(name, admin.Call(func(ctx context.Context, req warm.Request) (any, error) {
			typed, err := n.readURL(ctx, req.URL)
			if name == "warm" {
				if result, ok := n.warmRepo(ctx, req, typed); ok {
					return result, nil
				}
			}
			if err != nil {
				return nil, err
			}
			req.Target = typed.objects[0]
			return answer(ctx, req)
		}))
	}
	route("warm", func(ctx context.Context, req warm.Request) (any, error) { return warmer.Fetch(ctx, req), nil })
	route("sitemap", func(ctx context.Context, req warm.Request) (any, error) {
		sitemap, err := warmer.Sitemap(ctx, req.Target)
		if err != nil {
			return nil, admin.Errorf(http.StatusBadGateway, "%v", err)
		}
		return sitemap, nil
	})
	return nil
}
