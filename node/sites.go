package node

import (
	"context"
	"net/http"
	"path/filepath"

	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/site/sites"
)

// startSites lays the site plans over the cluster's policy.
func (n *Node) startSites(context.Context) (err error) {
	n.sites, err = sites.New(sites.Config{
		Dir: filepath.Join(n.cfg.DataDir, "sites"), Capacity: store.Capacity(int64(n.cfg.Disk)),
		Network: n.network, Store: n.store, Engine: n.engine, Origin: n.origin,
		Log: n.log,
		Transfer: func(ctx context.Context, peer string, size int64, move func(limit int64) (int64, error)) error {
			return n.replication.Copy(ctx, peer, size, false, move)
		},
	})
	if err != nil {
		return err
	}
	n.placement = n.sites.Wrap(n.placement)
	n.admin.Read("site/list", func(r *http.Request) (any, error) {
		return n.sites.List(r.Context(), r.URL.Query().Has("urls")), nil
	})
	n.admin.Change("site/add", admin.Call(func(ctx context.Context, r sites.Request) (any, error) {
		return struct{}{}, admin.Refuse(n.sites.Add(ctx, r))
	}))
	n.admin.Change("site/remove", admin.Call(func(ctx context.Context, r sites.Removal) (any, error) {
		return struct{}{}, admin.Refuse(n.sites.Remove(ctx, r.URL))
	}))
	n.admin.Status("sites", n.sites.Status)
	n.admin.Explain("site", n.sites.Explain)
	return nil
}

// runSites starts following the plans, once the engine and the proxy are at work.
func (n *Node) runSites(context.Context) error {
	n.spawn(func(ctx context.Context) { n.sites.Run(ctx, n.proxy.SetWatcher) })
	return nil
}
