package main

import (
	"context"
	"net/url"

	"github.com/cobweb-proxy/cobweb/internal/ops/status"
)

type explainCmd struct {
	URL string `arg:"" help:"The origin's URL, or the one that clients use for a mirror or the gateway."`
	reportFlags
	nodeFlags
}

func (*explainCmd) Help() string {
	return `Asks every node what it holds. It fetches nothing, and doesn't count as a request.

    cobweb explain http://example.org/logo.png`
}

func (c *explainCmd) Run(ctx context.Context, out *console) error {
	return c.show(ctx, out, c.JSON, "explain?url="+url.QueryEscape(c.URL), &status.Explanation{})
}
