package cluster

import (
	"context"
	"log/slog"
	"net/netip"
	"net/url"
	"slices"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/node"
)

// Options alter node i of a Cluster. Either may be nil.
type Options struct {
	// Configure is called once, before the node first starts.
	Configure func(i int, cfg *node.Config)
	// Seams is called at each start.
	Seams func(i int) seam.Seams
}

// SliceSize stands in for the 4 MiB of a slice.
const SliceSize = 128 << 10

// SmallSlices is an Options.Seams that cuts files into slices of SliceSize.
func SmallSlices(int) seam.Seams {
	return seam.Seams{Lookup: func(cfg *lookup.Config) { cfg.SliceSize = SliceSize }}
}

// Cluster is nodes in the test's own process. Those of its methods that start or
// stop a node return once all the running nodes see each other, and no others.
type Cluster struct {
	// Nodes keeps a node's place while it is stopped.
	Nodes   []*Node
	t       testing.TB
	options Options
}

// Node is a node of a Cluster. The embedded one is nil while it is stopped.
type Node struct {
	Member
	*node.Node
	// Config may be changed before Restart.
	Config node.Config
	Parts  seam.Parts
}

// Start starts a cluster of n nodes.
func Start(t testing.TB, n int, options Options) *Cluster {
	t.Helper()
	c := &Cluster{t: t, options: options}
	for range n {
		c.Add()
	}
	return c
}

// Add joins one more node to the cluster.
func (c *Cluster) Add() *Node {
	c.t.Helper()
	i := len(c.Nodes)
	n := &Node{Member: newMember(c.t, i), Config: node.DefaultConfig()}
	cfg := &n.Config
	cfg.Name, cfg.DataDir = n.Name, n.Dir
	cfg.Listen, cfg.AdminListen, cfg.PeerListen = anyPort, anyPort, anyPort
	cfg.Disk, cfg.Memory, cfg.PeerTimeout, cfg.Drain = units.GiB, 32*units.MiB, peerTimeout, testkit.Patience
	cfg.AllowOrigin = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	cfg.Logger = slog.New(slog.NewTextHandler(n.log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	if running := c.running(); len(running) > 0 {
		var err error
		if cfg.Join, err = running[0].Invite(); err != nil {
			c.t.Fatal(err)
		}
	}
	if c.options.Configure != nil {
		c.options.Configure(i, cfg)
	}
	n.Name, n.Dir = cfg.Name, cfg.DataDir
	c.Nodes = append(c.Nodes, n)
	c.t.Cleanup(n.close)
	c.Restart(i)
	cfg.Join = ""
	return n
}

// Restart starts node i on its old data folder, stopping it first if it runs.
// It gets new client and admin ports.
func (c *Cluster) Restart(i int) {
	c.t.Helper()
	n := c.Nodes[i]
	n.close()
	var seams seam.Seams
	if c.options.Seams != nil {
		seams = c.options.Seams(i)
	}
	seams.Started = func(p seam.Parts) { n.Parts = p }
	var err error
	if n.Node, err = node.Start(seam.With(context.Background(), seams), n.Config); err == nil {
		err = n.attach()
	}
	if err != nil {
		c.t.Fatalf("start %s: %v", n.Name, err)
	}
	c.settle()
}

// Stop closes node i abruptly, with no draining and no handover.
func (c *Cluster) Stop(i int) {
	c.t.Helper()
	c.Nodes[i].close()
	c.settle()
}

// Shutdown stops node i as SIGTERM does.
func (c *Cluster) Shutdown(i int) {
	c.t.Helper()
	if err := c.Nodes[i].Shutdown(context.Background()); err != nil {
		c.t.Fatal(err)
	}
	c.Stop(i)
}

func (n *Node) close() {
	if n.Node != nil {
		_ = n.Close()
		n.Node = nil
	}
}

func (c *Cluster) running() []*Node {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return n.Node == nil })
}

func (c *Cluster) settle() {
	c.t.Helper()
	running := c.running()
	testkit.Eventually(c.t, "the running nodes see each other", func() bool {
		return !slices.ContainsFunc(running, func(n *Node) bool { return len(n.Parts.Network.View().Peers) != len(running)-1 })
	})
}

// Home returns the index of the running node that is the home of a URL.
func (c *Cluster) Home(target string) int {
	c.t.Helper()
	u, err := url.Parse(target)
	if err != nil {
		c.t.Fatal(err)
	}
	parts := c.running()[0].Parts
	home := parts.Network.View().Home(ring.PointOf(parts.Engine.Key(u))).ID
	return slices.IndexFunc(c.Nodes, func(n *Node) bool { return n.Parts.Network.View().Self.ID == home })
}

// NonHome returns the node that follows the home of a URL in Nodes.
func (c *Cluster) NonHome(target string) *Node {
	c.t.Helper()
	return c.Nodes[(c.Home(target)+1)%len(c.Nodes)]
}

// Placed reports whether the node holds a URL because a policy put it there.
func (n *Node) Placed(target string) bool {
	stored, ok := n.Parts.Store.Stat(ring.PointOf(target))
	return ok && stored.Class == object.Placed
}
