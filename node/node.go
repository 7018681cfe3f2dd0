// Package node assembles one Cobweb node and owns its lifetime. It is the entry
// point for programs that embed a node; any number can run in one process.
package node

import (
	"context"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/pin"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
	"github.com/cobweb-proxy/cobweb/internal/edge/acmecert"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/router"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/ops/accesslog"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/ops/status"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/site/sites"
	"github.com/cobweb-proxy/cobweb/overlay"
	"github.com/cobweb-proxy/cobweb/proxy"
	"github.com/cobweb-proxy/cobweb/replication"
)

// Node is a running member of a cluster. Its methods are safe for concurrent use.
type Node struct {
	lifetime
	// cfg is what the node started with, and never changes. current follows Reload.
	cfg     Config
	current atomic.Pointer[Config]
	seams   seam.Seams
	log     *slog.Logger
	level   slog.LevelVar
	started time.Time
	addrs   admin.Addresses
	// listeners are the open TCP ports, by flag.
	listeners map[string]net.Listener
	dnsUDP    net.PacketConn
	dnsTCP    net.Listener
	forbidden forbidden
	accessLog *accesslog.Writer // nil without --access-log
	authority authority
	acme      *acmecert.Manager // nil without --acme
	// waysIn is set once the node takes clients. The admin port opens before that.
	waysIn    atomic.Pointer[waysIn]
	upstreams upstreams
	retired   chan struct{}

	admin   *admin.Server
	origin  *origin.Client
	store   *store.Store
	overlay *overlay.Overlay
	// network is the overlay, as the other parts use it.
	network link.Network
	purger  *purge.Purger
	engine  *lookup.Engine
	// loaded is the engine, for the overlay's goroutines, which start before it.
	loaded      atomic.Pointer[lookup.Engine]
	stopwatch   stopwatch
	uplink      *uplink.Ledger
	history     status.History
	replication *replication.Loop
	hosts       func(context.Context) uplink.Figures
	sites       *sites.Manager
	catalog     *catalog.Catalog
	pinTable    *pin.Table
	pins        *pin.Manager
	repos       *router.Router
	proxy       *proxy.Proxy
	// placement is the policy so far. Each feature that has a say wraps it.
	placement lookup.Placement
}

// steps start the parts, each after those that it uses. They stop in reverse.
func (n *Node) steps() []func(context.Context) error {
	return []func(context.Context) error{
		n.openDataDir,
		n.startAdmin,
		n.reservePorts,
		n.openAccessLog,
		n.openCA,
		n.openPins,
		n.startStore,
		n.openUsage,
		// A mistake in the settings must have shown by now: a node that joins is remembered.
		n.startOverlay,
		n.forbidPorts,
		n.startOrigin,
		n.admitUpstreams,
		n.publishSettings,
		n.startRekey,
		n.startEngine,
		n.startCertify,
		n.startPurge,
		n.startRepos,
		n.startWarm,
		n.startReplication,
		n.startHandover,
		n.startSites,
		n.startZones,
		n.startContents,
		n.applyPlacement,
		n.startACME,
		n.startProxy,
		n.runSites,
		// From here on peers can ask for the status, so nothing may change addrs.
		n.startStatus,
		n.startExplain,
		n.startHosts,
		n.startDoctor,
		n.exportMetrics,
		n.enter,
		n.runPins,
		n.runACME,
	}
}

// Start runs a node, and returns once it has joined its cluster and takes
// clients. The context bounds only the start; Shutdown or Close ends the node.
func Start(ctx context.Context, cfg Config) (*Node, error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	n := &Node{cfg: cfg, seams: seam.From(ctx), started: time.Now(), retired: make(chan struct{}), listeners: map[string]net.Listener{}}
	n.ctx, n.cancel = context.WithCancel(context.WithoutCancel(ctx))
	n.openLog()
	detach := context.AfterFunc(ctx, n.cancel)
	defer detach()
	for _, step := range n.steps() {
		err := step(n.ctx)
		if ctx.Err() != nil {
			err = ctx.Err()
		}
		if err != nil {
			n.stop()
			return nil, err
		}
	}
	if !detach() {
		n.stop()
		return nil, ctx.Err()
	}
	return n, nil
}

// ProxyAddr is the address that clients use, with the port that it really got.
func (n *Node) ProxyAddr() string { return n.addrs.Proxy }

// Invite returns a token for Config.Join. It holds the cluster's secret.
func (n *Node) Invite() (string, error) { return n.overlay.Invite() }

// AdminAddr is the address of the dashboard, the metrics and the API.
func (n *Node) AdminAddr() string { return n.addrs.Admin }
