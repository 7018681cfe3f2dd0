package node

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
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

// maxTagBytes bounds the tags of one purge, which every node remembers.
const maxTagBytes = 2048

func (n *Node) purge(ctx context.Context, req purge.Request) (any, error) {
	if list := strings.Join(req.Tags, " "); len(req.Tags) > 0 {
		if req.Tags = purge.SplitTags(list); len(req.Tags) == 0 || len(list) > maxTagBytes {
			return nil, admin.Errorf(http.StatusBadRequest, "a purge by tag needs a tag, and takes up to %d bytes of them", maxTagBytes)
		}
	}
	keys, hint := []string{""}, ""
	if req.URL != "" || len(req.Tags) == 0 {
		typed, err := n.readURL(ctx, req.URL)
		if err != nil {
			return nil, err
		}
		keys, hint = nil, typed.hint
		for _, u := range typed.objects {
			if req.Prefix {
				keys = append(keys, httpcache.Key(u, u.RawQuery))
			} else {
				keys = append(keys, n.engine.Key(u))
			}
		}
		if len(req.Tags) == 0 {
			keys = append(keys, n.namedPrefixes(typed, req.Prefix)...)
		}
	}
	report := purge.Report{Prefix: req.Prefix, Unreached: []string{}}
	for _, key := range keys {
		one, shown := req, key
		if one.URL = key; object.IsNamed(key) {
			one.Prefix, shown = true, report.Key
		}
		report.Add(shown, n.purger.Apply(ctx, one))
	}
	for _, peer := range n.overlay.Known() {
		switch m, live := n.network.View().Peer(peer.ID); {
		case slices.ContainsFunc(report.Nodes, func(r purge.Receipt) bool { return r.Node == peer.Name }):
		case live && req.IsMark() && m.Cards[purge.MarksTopic] == nil:
			report.Outdated = append(report.Outdated, peer.Name)
		default:
			report.Unreached = append(report.Unreached, peer.Name)
		}
	}
	if report.Removed+report.Stale == 0 {
		report.Hint = hint
	} else if !req.Soft && slices.ContainsFunc(keys, n.pinTable.Has) {
		report.Hint = "It is pinned, so it will be fetched again. To be rid of it, unpin it and then purge it."
	}
	return report, nil
}

func (n *Node) warmer() warm.Warmer {
	return warm.Warmer{Engine: n.engine, Mirror: len(n.cfg.Mirror) > 0 || n.cfg.GatewayDomain != ""}
}

// warm fetches a URL, an image or a model.
func (n *Node) warm(ctx context.Context, req warm.Request) (warm.Result, error) {
	typed, err := n.readURL(ctx, req.URL)
	if result, ok := n.warmRepo(ctx, req, typed); ok {
		return result, nil
	} else if err != nil {
		return result, err
	}
	req.Target = typed.objects[0]
	return n.warmer().Fetch(ctx, req), nil
}

func (n *Node) startWarm(context.Context) error {
	n.admin.Change("warm", admin.Call(func(ctx context.Context, req warm.Request) (any, error) { return n.warm(ctx, req) }))
	n.admin.Change("sitemap", admin.Call(func(ctx context.Context, req warm.Request) (any, error) {
		typed, err := n.readURL(ctx, req.URL)
		if err != nil {
			return nil, err
		}
		sitemap, err := n.warmer().Sitemap(ctx, typed.objects[0])
		if err != nil {
			return nil, admin.Errorf(http.StatusBadGateway, "%v", err)
		}
		return sitemap, nil
	}))
	return nil
}
