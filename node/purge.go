package node

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// startPurge catches up on the purges that the node missed, before it serves.
func (n *Node) startPurge(ctx context.Context) error {
	n.purger.Sync(ctx)
	n.spawn(n.purger.Run)
	n.admin.Change("purge", admin.Call(func(ctx context.Context, req purge.Request) (any, error) {
		u, err := wholeURL(req.URL)
		if err != nil {
			return nil, err
		}
		report := purge.Report{Key: n.engine.Key(u), Prefix: req.Prefix, Unreached: []string{}}
		if req.Prefix {
			report.Key = httpcache.Key(u, u.RawQuery)
		}
		report.Nodes = n.purger.Purge(ctx, report.Key, req.Prefix)
		for _, receipt := range report.Nodes {
			report.Removed += receipt.Removed
		}
		for _, peer := range n.overlay.Known() {
			if !slices.ContainsFunc(report.Nodes, func(r purge.Receipt) bool { return r.Node == peer.Name }) {
				report.Unreached = append(report.Unreached, peer.Name)
			}
		}
		return report, nil
	}))
	return nil
}

func (n *Node) startWarm(context.Context) error {
	warmer := warm.Warmer{Engine: n.engine, Mirror: len(n.cfg.Mirror) > 0 || n.cfg.GatewayDomain != ""}
	route := func(name string, answer func(context.Context, warm.Request) (any, error)) {
		n.admin.Change(name, admin.Call(func(ctx context.Context, req warm.Request) (any, error) {
			if _, err := wholeURL(req.URL); err != nil {
				return nil, err
			}
			return answer(ctx, req)
		}))
	}
	route("warm", func(ctx context.Context, req warm.Request) (any, error) { return warmer.Fetch(ctx, req), nil })
	route("sitemap", func(ctx context.Context, req warm.Request) (any, error) {
		sitemap, err := warmer.Sitemap(ctx, req.URL)
		if err != nil {
			return nil, admin.Errorf(http.StatusBadGateway, "%v", err)
		}
		return sitemap, nil
	})
	return nil
}

// wholeURL reads a URL that an operator typed. Its error is a 400.
func wholeURL(given string) (*url.URL, error) {
	given = strings.TrimSpace(given)
	u, err := url.Parse(given)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, admin.Errorf(http.StatusBadRequest, "%.200q is not a whole URL: write it like http://example.org/path", given)
	}
	return u, nil
}
