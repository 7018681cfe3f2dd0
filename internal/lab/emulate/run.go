package emulate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/lab/scenario"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
)

var errNoNode = errors.New("every node is down")

// run is one policy's cluster, with its origin and its clients.
type run struct {
	*Config
	policy   scenario.Policy
	dir      string
	clock    clock
	recorder *report.Recorder
	site     *site
	// links is nil unless the links between zones have a rate.
	links *zoneLinks
	// members has a node's latest life. None is nil once the run has started.
	members []atomic.Pointer[member]
	// fault is the first failed request, and late counts those sent late.
	fault atomic.Pointer[error]
	late  int
}

func newRun(c *Config, policy scenario.Policy, content *content, dir string) *run {
	nodes := c.Network.Nodes()
	r := &run{
		Config: c, policy: policy, dir: dir,
		recorder: report.NewRecorder(policy.Name, c.Workload, nodes), members: make([]atomic.Pointer[member], nodes),
	}
	r.site = &site{content: content, network: c.Network, clock: &r.clock, recorder: r.recorder}
	return r
}

// start brings up the origin and then the nodes, one at a time as an operator
// would, and waits until they know each other.
func (r *run) start(ctx context.Context, started func()) error {
	if err := r.site.start(); err != nil {
		return err
	}
	if r.Network.Config().ZoneRate > 0 {
		var err error
		if r.links, err = serveZoneLinks(r.Network); err != nil {
			return err
		}
	}
	for i := range r.members {
		join := ""
		if first := r.clusterOf(i)[0]; first != i {
			join = r.members[first].Load().Invite
		}
		if err := r.startNode(ctx, i, join); err != nil {
			return err
		}
		started()
	}
	if err := r.awaitRing(ctx); err != nil || r.policy.Site == nil {
		return err
	}
	return r.addSite(ctx)
}

// clusterOf lists the nodes that are in one cluster with node i, itself included.
func (r *run) clusterOf(i int) (nodes []int) {
	for peer := range r.members {
		if !r.policy.Apart || r.Network.Zone(peer) == r.Network.Zone(i) {
			nodes = append(nodes, peer)
		}
	}
	return nodes
}

func (r *run) nodeDir(i int) string { return filepath.Join(r.dir, nodeName(i)) }

func (r *run) startNode(ctx context.Context, i int, join string) error {
	setup := Setup{
		Index: i, Dir: r.nodeDir(i), Join: join, Disk: r.Disk[i], Policy: r.policy.Cluster, Goal: r.Goal,
		LinkRate: r.Network.Config().PeerRate, ServiceTime: r.ServiceTime, Unshared: r.policy.Unshared,
	}
	setup.Goal.Objective = cmp.Or(r.policy.Objective, r.Goal.Objective)
	for peer := range r.members {
		setup.RTT = append(setup.RTT, r.Network.RTT(i, peer))
		if r.Network.Zones() > 1 {
			setup.Zones = append(setup.Zones, r.Network.Zone(peer))
		}
	}
	if !r.policy.Unzoned {
		setup.Zone = r.Network.ZoneName(i)
	}
	if r.links != nil {
		setup.ZoneLinks = r.links.Addr().String()
	}
	if i == 0 && r.Slow > 0 {
		setup.ServiceTime = time.Duration(r.Slow * float64(r.ServiceTime))
	}
	m, err := startMember(ctx, r.NodeCommand, setup)
	if err == nil {
		r.members[i].Store(m)
	}
	return err
}

// bucketSize is the number of peers that a node is sure to know in a large ring.
const bucketSize = 20

func (r *run) awaitRing(ctx context.Context) error {
	deadline := time.Now().Add(joinLimit)
	for i := 0; i < len(r.members); {
		var sample Sample
		if err := r.members[i].Load().call(ctx, "Sample", r.site.root, &sample); err != nil {
			return err
		}
		if sample.Peers >= min(len(r.clusterOf(i))-1, bucketSize) {
			i++
		} else if time.Now().After(deadline) {
			return fmt.Errorf("%s found only %d of its peers: the machine may be too busy for so many nodes", nodeName(i), sample.Peers)
		} else {
			sleep(ctx, 20*time.Millisecond)
		}
	}
	return nil
}

// measure plays the workload, with its events, and returns what came of it.
func (r *run) measure(ctx context.Context, sent func()) (report.Result, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	watching, stopWatching := context.WithCancel(ctx)
	var background sync.WaitGroup
	r.clock.begin()
	background.Go(func() { r.watch(watching) })
	background.Go(func() {
		if err := r.applyEvents(ctx); err != nil {
			fail(err)
		}
	})
	r.play(ctx, sent)
	stopWatching()
	background.Wait()
	if ctx.Err() != nil {
		return report.Result{}, context.Cause(ctx)
	}
	r.sample(ctx)
	final, err := r.inventory(ctx)
	return r.recorder.Finish(final), err
}

func (r *run) applyEvents(ctx context.Context) error {
	for _, e := range r.Workload.Events {
		if !sleep(ctx, e.At-r.clock.now()) {
			return nil
		}
		if e.Kind == workload.NodeDown {
			r.members[e.Node].Load().stop()
		} else if err := r.startNode(ctx, e.Node, ""); err != nil {
			return err
		}
	}
	return nil
}

// stop ends whatever start began. Stopping again does nothing.
func (r *run) stop() {
	var stopping sync.WaitGroup
	for i := range r.members {
		if m := r.members[i].Load(); m != nil {
			stopping.Go(m.stop)
		}
	}
	stopping.Wait()
	if r.links != nil {
		_ = r.links.Close()
	}
	if r.site.server != nil {
		_ = r.site.server.Close()
	}
}
