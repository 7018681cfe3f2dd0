package main

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/base/progress"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
	"github.com/cobweb-proxy/cobweb/internal/site/sites"
)

type siteCmd struct {
	Add    siteAddCmd    `cmd:"" help:"Put a site under a policy, or change its policy."`
	List   siteListCmd   `cmd:"" help:"Show each site, and how much of its share each node holds."`
	Remove siteRemoveCmd `cmd:"" help:"End a site's policy. Its copies stay until the room is needed."`
}

type siteAddCmd struct {
	sites.Spec
	Log    string `placeholder:"FILE" type:"path" help:"An access log to plan from until there is live traffic."`
	Graph  string `placeholder:"FILE" type:"path" help:"Use this graph of the site, and never crawl it."`
	Detach bool   `help:"Return at once, and don't wait for the nodes to have their shares."`
	nodeFlags
	reportFlags
}

func (*siteAddCmd) Help() string {
	return `One node crawls the site and plans; each node then fetches its share. The work goes on if you stop waiting. 'cobweb plan' shows beforehand what a policy would do.

    cobweb site add https://www.example.org/
    cobweb site add https://www.example.org/ --select bundle-markov --log access.log --room 2GiB`
}

func (c *siteAddCmd) Run(ctx context.Context, out *console) error {
	if _, err := c.Resolve(); err != nil {
		return usageError{err}
	}
	client, err := c.client()
	if err != nil {
		return err
	}
	request, err := c.request(out)
	if err != nil {
		return err
	}
	if err := sites.Add(ctx, client, request); err != nil {
		return err
	}
	if c.Detach {
		return (&siteListCmd{nodeFlags: c.nodeFlags, reportFlags: c.reportFlags}).Run(ctx, out)
	}
	var bar *progress.Bar
	var state string
	report, err := sites.Await(ctx, client, c.URL, func(r sites.Report) {
		if r.State != state {
			bar.Done()
			bar, state = progress.New(out.Err, r.State, 0), r.State
		}
		bar.SetTotal(int64(r.Total))
		bar.Set(int64(r.Done))
	})
	if bar.Done(); err != nil {
		return err
	}
	return printSites(out, sites.Listing{Sites: []sites.Report{report}}, c.JSON)
}

func (c *siteAddCmd) request(out *console) (sites.Request, error) {
	request := sites.Request{Spec: c.Spec}
	if c.Log != "" {
		w, summary, err := workload.Replay(c.Log, workload.Spec{})
		if err != nil {
			return request, err
		}
		warn(out, []string{summary.Warning()})
		request.Log = w.History(math.MaxInt64)
	}
	if c.Graph != "" {
		g, warnings, err := sitegraph.ReadFile(c.Graph, sitegraph.DefaultSize)
		if err != nil {
			return request, err
		}
		warn(out, warnings)
		var text strings.Builder
		_ = g.WriteEdgeList(&text) // A Builder never fails.
		request.Graph = text.String()
	}
	return request, nil
}

type siteListCmd struct {
	URLs bool `name:"urls" help:"Also list the objects of each node's share."`
	nodeFlags
	reportFlags
}

func (*siteListCmd) Help() string {
	return `Every node is asked, so the answer is the same at any of them.

    cobweb site list
    cobweb site list --urls --json`
}

func (c *siteListCmd) Run(ctx context.Context, out *console) error {
	listing, err := sites.List(ctx, c, c.URLs)
	if err != nil {
		return err
	}
	return printSites(out, listing, c.JSON)
}

func printSites(out *console, listing sites.Listing, asJSON bool) error {
	if asJSON {
		return out.json(listing)
	}
	return listing.WriteTable(out.Out)
}

type siteRemoveCmd struct {
	URL string `arg:"" help:"Any URL of the site."`
	nodeFlags
}

func (*siteRemoveCmd) Help() string {
	return `The site is then cached like any other. To delete its copies too, use 'cobweb purge'.

    cobweb site remove https://www.example.org/`
}

func (c *siteRemoveCmd) Run(ctx context.Context) error {
	return sites.Remove(ctx, c, c.URL)
}

// warn prints the warnings that aren't empty.
func warn(out *console, warnings []string) {
	for _, warning := range warnings {
		if warning != "" {
			fmt.Fprintln(out.Err, "warning:", plain.Text(warning))
		}
	}
}
