// Package sim runs a cluster in simulated time. Every decision is made by the
// product's own policies, solver, estimator, budget and eviction; the package
// supplies only the clock, the network, the origin, the path of a request
// and a model of handover.
// The same Config gives the same result.
//
// Nodes have no queues: a hop costs its round trip and its transfer, however
// busy the peer is.
package sim

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/lab/netmodel"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Config is one run.
type Config struct {
	Workload *workload.Workload
	Network  *netmodel.Network
	// Policy and the settings that follow are the flags of every node. Disk has
	// an entry for each.
	Policy        string
	Disk          []int64
	TargetHops    float64
	MaxBandwidth  int64
	Objective     string
	MinCopies     int
	OriginLimit   float64
	NoLoadSharing bool
	ZoneFetch     string
	// Unzoned nodes are not told the network's zones. Under Apart each zone is a cluster of its own.
	Unzoned, Apart bool
	// Oracle adds what a solver with perfect knowledge would achieve.
	Oracle bool
	// Loss is the share of the policy's messages that never arrive.
	Loss float64
	Seed uint64
	// Progress, if set, is told now and then how many requests are done.
	Progress func(requests int)
	// Wrap, if set, puts a site policy in front of a node's own.
	Wrap func(node int, view func() *ring.View, base lookup.Placement) lookup.Placement
	// Preload, if set, lists the objects that a site policy pins on a node.
	Preload func(node int) []int
}

// progressEvery is the number of requests between reports of progress.
const progressEvery = 4096

// cluster is the state of a run.
type cluster struct {
	Config
	clock
	random   *rand.Rand
	recorder *report.Recorder
	nodes    []*node
	// byPosition lists the nodes in the order of the ring.
	byPosition []*node
	// objects are the workload's, followed by the slices of the large ones. Such an
	// object has no body of its own, and slices says where its own begin and end.
	objects  []workload.Object
	slices   map[int][2]int
	points   []ring.Point
	objectAt map[ring.Point]int
	uplink   *netmodel.Uplink
	// zoneLinks has the link into each zone.
	zoneLinks []*netmodel.Uplink
	// reading counts the requests for large objects that are under way.
	reading int
	// refreshAt is when the views were last set to be rebuilt.
	refreshAt time.Duration
}

// Run simulates a workload to its end.
func Run(ctx context.Context, cfg Config) (report.Result, error) {
	c, err := newCluster(cfg)
	if err == nil {
		err = c.run(ctx)
	}
	if err != nil {
		return report.Result{}, err
	}
	final := c.inventory()
	if cfg.Oracle && c.nodes[0].active != nil {
		if final.Extra, err = c.oracle(); err != nil {
			return report.Result{}, err
		}
	}
	return c.recorder.Finish(final), nil
}

func newCluster(cfg Config) (*cluster, error) {
	size := cfg.Network.Nodes()
	if size < 1 || len(cfg.Disk) != size {
		return nil, errors.New("a simulation needs at least one node, and a disk for each")
	}
	if cfg.Oracle && cfg.Network.Zones() > 1 {
		return nil, errors.New("the oracle knows no zones: leave out --oracle or --zones")
	}
	c := &cluster{
		Config: cfg, random: rand.New(rand.NewPCG(cfg.Seed, 0x73696d)),
		recorder: report.NewRecorder(cfg.Policy, cfg.Workload, size), uplink: cfg.Network.Uplink(), zoneLinks: cfg.Network.ZoneLinks(),
	}
	c.formRing(size)
	c.catalogue()
	for _, n := range c.nodes {
		n.preload()
	}
	for _, n := range c.nodes {
		if err := n.start(); err != nil {
			return nil, err
		}
	}
	for _, e := range cfg.Workload.Events {
		c.at(e.At, func() { c.apply(e) })
	}
	if crowd := cfg.Workload.Crowd; crowd != nil {
		c.at(crowd.From, c.watchCrowd)
	}
	return c, nil
}

func (c *cluster) run(ctx context.Context) error {
	done := 0
	for r := range c.Workload.Requests {
		if err := c.advance(ctx, r.At); err != nil {
			return err
		}
		c.request(r)
		if done++; c.Progress != nil && (done%progressEvery == 0 || done == c.Workload.Count) {
			c.Progress(done)
		}
	}
	err := c.advance(ctx, c.Workload.Duration)
	for err == nil && c.reading > 0 {
		err = c.advance(ctx, c.events[0].at)
	}
	return err
}

// watchCrowd notes when the crowd's object has reached every node.
func (c *cluster) watchCrowd() {
	crowd := c.Workload.Crowd
	for _, n := range c.nodes {
		if stored, placed := n.holds(c.points[crowd.Object]); n.up && (!stored || n.active != nil && !placed) {
			if c.now < crowd.Until {
				c.after(100*time.Millisecond, c.watchCrowd)
			}
			return
		}
	}
	c.recorder.CrowdReplicated(c.now)
}

func (c *cluster) inventory() report.Final {
	copies, pinned := make([]int, len(c.points)), make([]int, len(c.points))
	for _, n := range c.nodes {
		n.each(func(p ring.Point, _ int64, _ object.Class) {
			copies[c.objectAt[p]]++
			if n.pinned[p] {
				pinned[c.objectAt[p]]++
			}
		})
	}
	final := report.Final{Copies: c.wholeCopies(copies)}
	if c.Preload != nil {
		final.Placed = c.wholeCopies(pinned)
	}
	if c.nodes[0].active == nil {
		return final
	}
	final.Levels = make([]int, len(final.Copies))
	for i, p := range c.points[:len(final.Levels)] {
		home := c.homeOf(p).active
		final.Levels[i] = -1
		if s, ok := home.Explain(p); ok {
			if level := home.Status().Terms.Number(s.Level); level != nil {
				final.Levels[i] = *level
			}
		}
	}
	return final
}
