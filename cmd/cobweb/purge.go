package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
)

type purgeCmd struct {
	URL    string `arg:"" help:"The origin's URL, or the one that clients use for a mirror or the gateway."`
	Prefix bool   `env:"-" help:"Purge every URL that starts with this one."`
	reportFlags
	nodeFlags
}

func (*purgeCmd) Help() string {
	return `Removes every variant and slice from every node. A node that is down does so when it returns, and no other node takes its old copies meanwhile.

    cobweb purge http://example.org/logo.png
    cobweb purge --prefix http://example.org/images/`
}

func (c *purgeCmd) Run(ctx context.Context, out *console) error {
	var report purge.Report
	if err := c.Post(ctx, "purge", purge.Request{URL: c.URL, Prefix: c.Prefix}, &report); err != nil {
		return err
	}
	if c.JSON {
		return out.json(report)
	}
	text := fmt.Sprintf("Copies removed: %d. Nodes reached: %d.\n", report.Removed, len(report.Nodes))
	if len(report.Unreached) > 0 {
		text += "Will purge when they return: " + plain.Text(strings.Join(report.Unreached, ", ")) + ".\n"
	}
	if report.Hint != "" {
		text += plain.Text(report.Hint) + "\n"
	}
	if report.Removed == 0 && !c.Prefix && strings.HasSuffix(c.URL, "*") {
		text += "A star is not a wildcard here: leave it out, and add --prefix.\n"
	}
	_, err := fmt.Fprint(out.Out, text)
	return err
}
