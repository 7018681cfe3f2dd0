package node

import (
	"context"
	"net/http"
	"path/filepath"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/overlay"
)

// announceRetry is how soon commands find a node whose data folder takes writes again.
const announceRetry = time.Second

func (n *Node) startStore(context.Context) (err error) {
	cfg := store.Config{Dir: filepath.Join(n.cfg.DataDir, "cache"), Disk: int64(n.cfg.Disk), Memory: int64(n.cfg.Memory), Log: n.log, Pinned: n.pinTable.Points()}
	if n.seams.Store != nil {
		n.seams.Store(&cfg)
	}
	if n.store, err = store.Open(cfg); err != nil {
		return err
	}
	n.onStop(func() {
		if err := n.store.Close(); err != nil {
			n.log.Warn("the store didn't close cleanly", "error", err)
		}
	})
	return nil
}

// startOverlay joins the ring on standby: peers send nothing here until enter.
func (n *Node) startOverlay(ctx context.Context) (err error) {
	n.overlay, err = overlay.Start(ctx, overlay.Config{
		Dir:         filepath.Join(n.cfg.DataDir, "overlay"),
		Name:        n.cfg.Name,
		Zone:        n.cfg.Zone,
		Listen:      n.cfg.PeerListen,
		Advertise:   n.cfg.Advertise,
		Join:        n.cfg.Join,
		SecretFile:  n.cfg.SecretFile,
		Discover:    n.cfg.Discover,
		Standby:     true,
		PeerTimeout: n.cfg.PeerTimeout,
		Delay:       n.seams.Delay,
		Load:        n.load,
		Log:         n.log,
	})
	if err != nil {
		return err
	}
	n.onStop(func() { _ = n.overlay.Close() })
	if n.cfg.CertifyKey == "" { // Otherwise one owner could claim every URL.
		n.overlay.Publish(ring.CapacityTopic, ring.CapacityCard(int64(n.cfg.Disk)))
	}
	n.addrs.Peer = n.overlay.Addresses()
	n.network = n.overlay
	if n.seams.Network != nil {
		n.network = n.seams.Network(n.overlay)
	}
	n.admin.Change("invite", admin.Func(func(*http.Request) (any, error) {
		token, err := n.Invite()
		return map[string]string{"invite": token}, err
	}))
	return nil
}

// enter opens the node to its peers, and tells the world where it listens.
func (n *Node) enter(ctx context.Context) error {
	n.overlay.Enter(ctx)
	if n.seams.Started != nil {
		n.seams.Started(seam.Parts{Store: n.store, Engine: n.engine, Purger: n.purger, Network: n.network, Replication: n.replication})
	}
	n.phase.Store(serving)
	n.announce()
	n.log.Info("ready", "name", n.cfg.Name, "proxy", n.addrs.Proxy, "dashboard", "http://"+admin.Reachable(n.addrs.Admin)+"/",
		"peers", len(n.network.View().Peers), "data", n.cfg.DataDir)
	return nil
}

// announce lets commands find the node. Clients and peers don't need that, so a
// full or read-only folder only puts it off.
func (n *Node) announce() {
	err := admin.Announce(n.cfg.DataDir, n.addrs)
	if err == nil {
		return
	}
	n.log.Warn("commands can't find this node until its data folder has room and can be written; the dashboard works", "error", err)
	n.spawn(func(ctx context.Context) {
		for err != nil && wait.Sleep(ctx, announceRetry) {
			err = admin.Announce(n.cfg.DataDir, n.addrs)
		}
	})
}
