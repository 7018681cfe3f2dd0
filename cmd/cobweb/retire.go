package main

import (
	"context"
	"fmt"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/progress"
	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/handover"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

type retireCmd struct {
	Force bool `env:"-" help:"Leave even if the other nodes can't take everything."`
	reportFlags
	nodeFlags
}

func (*retireCmd) Help() string {
	return `The node gives each object to its next home as fast as the network allows, whatever --max-bandwidth says, and serves its clients meanwhile. Then it stops, and its peers forget it. If anything can't be handed over, or you press Ctrl-C, the node keeps running.

    cobweb retire
    cobweb retire --force        though the other disks are full`
}

func (c *retireCmd) Run(ctx context.Context, out *console) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	var p handover.Progress
	done := make(chan error, 1)
	go func() { done <- client.Post(ctx, "retire", map[string]bool{"force": c.Force}, &p) }()
	if err := followRetirement(ctx, client, progress.New(out.Err, "handing over, MiB", 0), done); err != nil {
		return err
	}
	// Whoever switches the machine off next mustn't cut the last requests short.
	for client.Running() && ctx.Err() == nil {
		time.Sleep(50 * time.Millisecond)
	}
	if c.JSON {
		return out.json(p)
	}
	_, err = fmt.Fprintf(out.Out, "The other nodes have %d of this node's %d objects (%v). It has left the cluster, and rejoins only if it is started again.\n",
		p.MovedObjects, p.Objects, units.Size(p.MovedBytes))
	return err
}

func followRetirement(ctx context.Context, client *admin.Client, bar *progress.Bar, done <-chan error) error {
	defer bar.Done()
	for tick := time.Tick(200 * time.Millisecond); ; {
		select {
		case err := <-done:
			return err
		case <-tick:
			var p handover.Progress
			if bar != nil && client.Get(ctx, "retire", &p) == nil {
				bar.SetTotal(p.Bytes / units.MiB)
				bar.Set((p.MovedBytes + p.LeftBytes) / units.MiB)
			}
		}
	}
}
