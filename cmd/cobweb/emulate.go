package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/lab/emulate"
	"github.com/cobweb-proxy/cobweb/internal/lab/scenario"
	"github.com/cobweb-proxy/cobweb/internal/ops/process"
	"github.com/cobweb-proxy/cobweb/node"
)

type emulateCmd struct {
	experimentFlags
	Processes   bool          `group:"Live nodes" help:"Run each node in a process of its own."`
	InTurn      bool          `group:"Live nodes" help:"Run one policy at a time. Default: side by side, up to 64 nodes and 1500 requests a second in all."`
	ServiceTime time.Duration `group:"Live nodes" placeholder:"TIME" help:"Have each node take this long to answer a peer, one peer at a time."`
	Slow        float64       `group:"Live nodes" placeholder:"X" help:"Make the first node's --service-time X times as long."`
	Keep        bool          `group:"Live nodes" help:"Leave the first policy's cluster running until Ctrl-C, and print its addresses."`
	Simulate    bool          `group:"Live nodes" help:"Also simulate the scenario, with hops as long as the live ones, and show both."`
}

func (*emulateCmd) Help() string {
	return `Starts a cluster and an origin on loopback for each policy, sends all of them the same requests and checks every body. The first half of the run is a warm-up. It exits with 1 if any request failed, and leaves nothing behind.

    cobweb emulate
    cobweb emulate --site ./public --policy cobweb --keep
    cobweb emulate --nodes 16 --workload flash --html flash.html
    cobweb emulate --nodes 9 --zones 3 --zone-rate 100Mbit/s --policy cobweb,cobweb-unzoned
    cobweb emulate --processes --log access.log.gz --disk 200MiB`
}

func (c *emulateCmd) Run(ctx context.Context, out *console) error {
	if c.ServiceTime < 0 || c.Slow != 0 && (c.ServiceTime == 0 || !(c.Slow >= 1 && c.Slow <= 1000)) {
		return usageError{errors.New("--slow takes a factor from 1 to 1000 and multiplies --service-time: try --service-time 2ms --slow 10")}
	}
	s, err := c.build(scenario.Live())
	if err != nil {
		return err
	}
	cfg := emulate.Config{Scenario: s, ServiceTime: c.ServiceTime, Slow: c.Slow, InTurn: c.InTurn, Progress: out.Err}
	if c.Processes {
		self, err := os.Executable()
		if err != nil {
			return err
		}
		cfg.NodeCommand = []string{self, "emulate-node"}
	}
	if !signal.Ignored(syscall.SIGHUP) {
		// Closing the terminal must clean up as Ctrl-C does.
		var stop context.CancelFunc
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
		defer stop()
	}
	e, err := emulate.Run(ctx, cfg)
	if err != nil {
		return err
	}
	defer e.Close()
	if !c.Keep {
		e.Close() // Before printing, since a closed pipe would end the process.
	}
	if c.Simulate {
		if e.Report.Simulated, err = s.Simulate(ctx, scenario.Simulation{Live: e.Report.Results, Progress: out.Err}); err != nil {
			return err
		}
	}
	if err := c.present(e.Report, out); err != nil {
		return err
	}
	if c.Keep {
		e.Describe(out.Err)
		<-ctx.Done()
	}
	if e.Failed() {
		return errors.New("some requests failed: the report's warnings name the first")
	}
	return nil
}

// emulateNodeCmd is one node of `emulate --processes`. It ignores Ctrl-C, which
// the emulator gets too, and ends with its standard input.
type emulateNodeCmd struct{}

func (*emulateNodeCmd) Run(out *console) error {
	defer process.BoundMemory(int64(node.DefaultConfig().Memory), process.NoLimit)()
	return emulate.ServeNode(emulate.Pipes(out.In, out.Out))
}
