package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
)

type purgeCmd struct {
	URL    string   `arg:"" optional:"" help:"The origin's URL, or the one that clients use for a mirror or the gateway."`
	Prefix bool     `env:"-" help:"Purge every URL that starts with this one."`
	Tag    []string `env:"-" placeholder:"TAG" help:"Purge what has this tag in its Surrogate-Key or Cache-Tag. A URL beside it narrows the purge."`
	Soft   bool     `env:"-" help:"Keep the copies and mark them stale, so that the origin need only confirm those that are unchanged."`
	reportFlags
	nodeFlags
}

func (*purgeCmd) Help() string {
	return `Removes every variant and slice from every node. A node that is down does so when it returns, and no other node takes its old copies meanwhile.

    cobweb purge http://example.org/logo.png
    cobweb purge --prefix http://example.org/images/
    cobweb purge --soft --tag product-42`
}

func (c *purgeCmd) Run(ctx context.Context, out *console) error {
	if c.URL == "" && len(c.Tag) == 0 {
		return usageError{errors.New("nothing to purge: give a URL, or --tag TAG")}
	}
	var report purge.Report
	if err := c.Post(ctx, "purge", purge.Request{URL: c.URL, Prefix: c.Prefix, Tags: c.Tag, Soft: c.Soft}, &report); err != nil {
		return err
	}
	if c.JSON {
		return out.json(report)
	}
	text := fmt.Sprintf("Copies removed: %d. Nodes reached: %d.\n", report.Removed, len(report.Nodes))
	if c.Soft {
		text = fmt.Sprintf("Copies marked stale: %d. Nodes reached: %d.\n", report.Stale, len(report.Nodes))
	}
	if len(report.Outdated) > 0 {
		text += "Too old for --tag and --soft, and may serve their copies until upgraded or purged by URL: " + plain.Text(strings.Join(report.Outdated, ", ")) + ".\n"
	}
	if len(report.Unreached) > 0 {
		text += "Will purge when they return: " + plain.Text(strings.Join(report.Unreached, ", ")) + ".\n"
	}
	if report.Hint != "" {
		text += plain.Text(report.Hint) + "\n"
	}
	if report.Removed+report.Stale == 0 && !c.Prefix && strings.HasSuffix(c.URL, "*") {
		text += "A star is not a wildcard here: leave it out, and add --prefix.\n"
	}
	_, err := fmt.Fprint(out.Out, text)
	return err
}
