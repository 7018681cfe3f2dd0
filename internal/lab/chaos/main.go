//go:build linux

// Chaos runs real nodes, each in a network namespace of its own, and breaks them
// in a seeded order while clients check every byte. Start it with scripts/chaos.sh.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
)

type options struct {
	Binary    string        `required:"" type:"existingfile" hidden:""`
	Long      bool          `help:"The full run: 12 nodes for 10 minutes, with 99.9% of requests due within 2 s."`
	Nodes     int           `help:"Number of nodes. Default: 6."`
	Duration  time.Duration `help:"How long faults go on. Default: 25s."`
	Failing   int           `help:"Nodes failing at any time. Default: a third."`
	Faults    []string      `default:"${faults}" enum:"${faults}" help:"The kinds of fault."`
	Zones     int           `default:"1" help:"Split the nodes into this many zones, and also cut whole zones off."`
	ZoneDelay time.Duration `default:"60ms" help:"Round-trip time between two zones."`
	ZoneRate  units.Rate    `placeholder:"RATE" help:"Speed of the link into each zone. Default: no limit."`
	ZoneFetch string        `default:"peers" enum:"auto,peers,origin" help:"The nodes' --zone-fetch. The origin is so near that auto soon leaves the links unused."`
	Rate      int           `default:"200" help:"Requests a second, over all nodes."`
	Seed      uint64        `default:"1" help:"Decides the faults and the requests."`
	Slowest   time.Duration `help:"Also fail if a request at a healthy node takes longer."`
	Logs      string        `type:"path" placeholder:"DIR" help:"Keep the nodes' logs in this folder."`
	JSON      bool          `help:"Print the report as JSON."`
}

// Validate fills in the defaults that depend on other flags.
func (o *options) Validate() error {
	nodes, duration := 6, 25*time.Second
	if o.Long {
		nodes, duration = 12, 10*time.Minute
	}
	o.Zones = cmp.Or(o.Zones, 1)
	o.Nodes = cmp.Or(o.Nodes, nodes)
	o.Duration = cmp.Or(o.Duration, duration)
	o.Failing = cmp.Or(o.Failing, max(1, o.Nodes/3))
	switch {
	case o.Nodes < 2 || o.Nodes > 200:
		return errors.New("--nodes must be from 2 to 200")
	case o.Failing < 0 || o.Failing >= o.Nodes:
		return errors.New("--failing must leave a node healthy")
	case o.Zones < 1 || o.Zones > o.Nodes || o.ZoneDelay < 0 || o.ZoneDelay > time.Second:
		return errors.New("give --zones from 1 to the number of nodes, and a --zone-delay of up to 1s")
	case o.Rate < 1 || o.Rate > 100_000 || o.Duration < 0 || len(o.Faults) == 0:
		return errors.New("give a --rate from 1 to 100000, a positive --duration, and at least one of --faults")
	}
	return nil
}

func main() {
	var o options
	kong.Parse(&o, kong.Name("scripts/chaos.sh"), kong.Vars{"faults": faultNames()},
		kong.Description("Break the nodes of a real cluster while clients check every byte."))
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var code int
	var err error
	if sandboxed() {
		err = run(ctx, &o)
	} else {
		code, err = enterSandbox(ctx)
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "chaos:", err)
		code = 1
	}
	os.Exit(code)
}

func run(ctx context.Context, o *options) error {
	if err := prepareSandbox(); err != nil {
		return err
	}
	site, err := serveSite(o.Seed)
	if err != nil {
		return err
	}
	links, err := startWAN(o)
	if err != nil {
		return err
	}
	c, err := startCluster(ctx, o)
	defer c.stop()
	if err != nil {
		return err
	}

	r := newReport(o)
	storm, cancel := context.WithTimeout(ctx, o.Duration)
	defer cancel()
	var loading sync.WaitGroup
	loading.Go(func() { load(storm, o, c, site, r) })
	if links != nil {
		loading.Go(func() { links.cutZones(storm, o.Seed, r) })
	}
	err = breakNodes(storm, o, c, r)
	cancel()
	if err == nil {
		began := time.Now()
		err = c.awaitWhole(ctx)
		r.HealSeconds = time.Since(began).Seconds()
	}
	loading.Wait()
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	return errors.Join(err, c.crashes(), r.finish(os.Stdout, o, site.requests.Load()))
}
