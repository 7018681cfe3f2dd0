package node

import (
	"context"
	"path/filepath"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/failover"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
	"github.com/cobweb-proxy/cobweb/internal/cache/rules"
	"github.com/cobweb-proxy/cobweb/internal/ops/status"
)

// invalidationWait is how long an unsafe request waits for peers to drop its URL.
const invalidationWait = 250 * time.Millisecond

func (n *Node) startEngine(context.Context) (err error) {
	n.purger, err = purge.New(purge.Config{
		File: filepath.Join(n.cfg.DataDir, "purges"), Store: n.store, Network: n.network, Wait: invalidationWait, Log: n.log,
	})
	if err != nil {
		return err
	}
	cfg := lookup.Config{
		Name: n.cfg.Name, Store: n.store, Network: n.network, Origin: n.origin, Purger: n.purger, Uplink: n.uplink,
		Pools: failover.New(n.upstreams.pools()), Offline: n.cfg.Offline, PeerTimeout: n.cfg.PeerTimeout, MaxObject: int64(n.cfg.Disk) / 2,
	}
	if n.seams.Lookup != nil {
		n.seams.Lookup(&cfg)
	}
	n.engine = lookup.New(cfg)
	n.loaded.Store(n.engine)
	n.onStop(n.engine.Close)
	setRules := func(c Config) error {
		set, err := rules.New(c.Rules, c.Preset)
		if err == nil {
			n.engine.SetRules(set)
		}
		return err
	}
	n.onReload(setRules)
	return setRules(n.cfg)
}

// load is what the overlay tells peers, from before there is an engine.
func (n *Node) load() float64 {
	if engine := n.loaded.Load(); engine != nil {
		return engine.Load()
	}
	return 0
}

// applyPlacement hands the engine the policy, once every feature has wrapped it.
func (n *Node) applyPlacement(context.Context) error {
	if n.placement != nil {
		n.stopwatch.Placement = n.placement
		n.engine.SetPlacement(&n.stopwatch)
	}
	return nil
}

// stopwatch times arrivals on their way to the policy.
type stopwatch struct {
	lookup.Placement
	mu     sync.Mutex
	timing status.Timing
}

func (s *stopwatch) Observe(a lookup.Arrival) {
	s.mu.Lock()
	switch t := &s.timing; {
	case a.Peer == "" && (!a.Renewed || a.Changed): // A 304 brings no body to time.
		t.Origin.Requests++
		t.Origin.Bytes += max(a.Size, 0)
		t.OriginWaitSeconds += a.Wait.Seconds()
		t.OriginBodySeconds += max(a.Elapsed-a.Wait, 0).Seconds()
	case !a.Origin && !a.Background:
		t.ClusterSeconds += a.Elapsed.Seconds()
	}
	s.mu.Unlock()
	s.Placement.Observe(a)
}

func (n *Node) traffic() status.Traffic {
	stats := n.engine.Stats()
	flow := func(source cachestatus.Source) status.Flow {
		return status.Flow{Requests: stats.Served[source].Requests, Bytes: stats.Served[source].Bytes}
	}
	n.stopwatch.mu.Lock()
	defer n.stopwatch.mu.Unlock()
	return status.Traffic{
		Local: flow(cachestatus.Local), Cluster: flow(cachestatus.Cluster), Origin: flow(cachestatus.Origin),
		Fetched: status.Flow{Requests: stats.OriginRequests, Bytes: stats.OriginBytes},
		Timing:  n.stopwatch.timing,

		UplinkBytes: n.uplink.Received.Load() + n.uplink.Sent.Load(), TunnelBytes: n.uplink.Tunnelled.Load(),
	}
}
