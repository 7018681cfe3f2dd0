package main

import (
	"context"
	"io"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/ops/status"
)

// answerTimeout bounds a question to a node, which may itself be waiting on peers.
const answerTimeout = 30 * time.Second

type statusCmd struct {
	Cluster bool `help:"Ask every node, and report on them together."`
	reportFlags
	nodeFlags
}

func (*statusCmd) Help() string {
	return `Exits with 3 if no node is running.

    cobweb status
    cobweb status --cluster
    cobweb status --json | jq '.peers | length'`
}

func (c *statusCmd) Run(ctx context.Context, out *console) error {
	if c.Cluster {
		return c.show(ctx, out, c.JSON, "cluster", &status.Cluster{})
	}
	return c.show(ctx, out, c.JSON, "status", &status.Node{})
}

// printable is a report that can be printed for people too.
type printable interface{ WriteText(io.Writer) error }

// show reads a route of the node's API into report, and prints it.
func (f nodeFlags) show(ctx context.Context, out *console, asJSON bool, route string, report printable) error {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	if err := f.Get(ctx, route, report); err != nil {
		return err
	}
	return out.print(asJSON, report)
}

func (c *console) print(asJSON bool, report printable) error {
	if asJSON {
		return c.json(report)
	}
	return report.WriteText(c.Out)
}
