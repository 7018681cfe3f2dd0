package main

import (
	"context"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
)

type pinCmd struct{ fetchFlags }

func (*pinCmd) Help() string {
	return `Fetches as warm does, and has two nodes keep each part until it is unpinned. What doesn't fit is refused. The exit code is 1 if anything wasn't pinned.

    cobweb pin http://example.org/big.iso
    cobweb pin registry.example.org/team/app:1.2 hf://OWNER/MODEL@main
    cobweb pin --list urls.txt`
}

func (c *pinCmd) Run(ctx context.Context, out *console) error {
	return c.run(ctx, out, "pin", "pinned", func(r warm.Report, given int) string {
		text := fmt.Sprintf("Pinned %d of %d (%s); %d came from the origin.", r.Cached, given, humanize.IBytes(uint64(r.Bytes)), r.Fetched)
		if r.Copies == 1 {
			text += " Some or all of it is on one node only, and wouldn't outlive that node."
		}
		return text
	})
}

type unpinCmd struct{ targetFlags }

func (*unpinCmd) Help() string {
	return `What was pinned stays in the cache until it is evicted. The exit code is 1 if anything wasn't pinned to begin with.

    cobweb unpin http://example.org/big.iso
    cobweb unpin --list urls.txt`
}

func (c *unpinCmd) Run(ctx context.Context, out *console) error {
	flags := fetchFlags{targetFlags: c.targetFlags, Parallel: 4}
	return flags.run(ctx, out, "unpin", "unpinned", func(r warm.Report, given int) string {
		return fmt.Sprintf("Unpinned %d of %d (%s).", r.Cached, given, humanize.IBytes(uint64(r.Bytes)))
	})
}
