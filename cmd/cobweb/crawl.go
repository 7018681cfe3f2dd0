package main

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/base/progress"
	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/site/crawl"
)

type crawlCmd struct {
	URL    string `arg:"" help:"The page to begin at."`
	Output string `short:"o" placeholder:"FILE" type:"path" help:"Write the graph here, and not to standard output."`
	crawl.Limits
	AllowOrigin   []netip.Prefix `placeholder:"CIDR" help:"Private addresses that a redirect may lead to. The site that you name is always allowed."`
	UpstreamProxy string         `placeholder:"URL" help:"Reach the site through this HTTP proxy."`
	OriginCA      []string       `name:"origin-ca" placeholder:"FILE" type:"path" help:"PEM file of extra roots to trust."`
	reportFlags
}

func (*crawlCmd) Help() string {
	return `The crawl follows HTML and CSS references, stays on the site's scheme, host and port, and obeys robots.txt as the user agent Cobweb. 'cobweb plan' reads what it writes.

    cobweb crawl https://www.example.org/ -o site.xml`
}

func (c *crawlCmd) Run(ctx context.Context, out *console) error {
	root, err := crawl.ParseRoot(c.URL)
	if err != nil {
		return usageError{err}
	}
	if _, err := c.Resolve(root); err != nil {
		return usageError{err}
	}
	upstream, err := origin.ParseUpstream(c.UpstreamProxy)
	if err != nil {
		return usageError{err}
	}
	bar := progress.New(out.Err, "crawling", 0)
	result, err := crawl.Direct(ctx, root, origin.Config{Allow: c.AllowOrigin, Upstream: upstream, Roots: c.OriginCA}, crawl.Config{
		Limits:   c.Limits,
		Progress: func(done, known int) { bar.SetTotal(int64(known)); bar.Set(int64(done)) },
	})
	bar.Done()
	if err != nil {
		return err
	}
	g := result.Graph
	warn(out, result.Warnings)
	fmt.Fprintf(out.Err, "%s: %d objects, %d links, %s\n", plain.Text(g.Root), g.Len(), g.Links.Count(), units.Size(g.Bytes()))
	write := g.WriteSiteMap
	if c.JSON {
		write = g.WriteJSON
	}
	if c.Output == "" {
		return write(out.Out)
	}
	var file bytes.Buffer
	_ = write(&file) // A Buffer never fails.
	return atomicfile.Write(c.Output, file.Bytes(), 0o644)
}
