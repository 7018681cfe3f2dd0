package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/base/progress"
	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
)

// targetFlags name what warm, pin and unpin act on.
type targetFlags struct {
	URL     []string `arg:"" optional:"" sep:"none" help:"URLs, or names of images and models."`
	List    []string `env:"-" sep:"none" placeholder:"FILE" help:"A file with a URL on each line, or - for standard input."`
	Sitemap []string `env:"-" sep:"none" placeholder:"FILE|URL" help:"A sitemap, or an index of sitemaps."`
	reportFlags
	nodeFlags
}

type fetchFlags struct {
	targetFlags
	Header   []string `env:"-" sep:"none" placeholder:"'NAME: VALUE'" help:"A field to send, for origins whose answer varies on it."`
	Platform string   `env:"-" placeholder:"OS/ARCH" help:"Which of an image's platforms to fetch, or all. Default: Linux on the node's processor."`
	Parallel int      `env:"-" placeholder:"N" default:"4" help:"Fetches at a time."`
}

type warmCmd struct{ fetchFlags }

func (*warmCmd) Help() string {
	return `Fetches through the node as a client would, and follows redirects. The exit code is 1 if any URL failed or can't be cached.

    cobweb warm http://example.org/big.iso
    cobweb warm registry.example.org/team/app:1.2 hf://OWNER/MODEL@main
    cobweb warm --list urls.txt
    cobweb warm --sitemap http://example.org/sitemap.xml`
}

func (c *warmCmd) Run(ctx context.Context, out *console) error {
	return c.run(ctx, out, "warm", "cached", func(r warm.Report, given int) string {
		return fmt.Sprintf("Cached %d of %d URLs (%s); %d came from the origin.", r.Cached, given, humanize.IBytes(uint64(r.Bytes)), r.Fetched)
	})
}

// run calls a route for each target. done is what a target is once that has worked.
func (c *fetchFlags) run(ctx context.Context, out *console, route, done string, summary func(r warm.Report, given int) string) error {
	if len(c.URL)+len(c.List)+len(c.Sitemap) == 0 {
		return usageError{fmt.Errorf("nothing to %s: give URLs, --list FILE or --sitemap FILE|URL", route)}
	}
	if c.Parallel < 1 || c.Parallel > 256 {
		return usageError{errors.New("--parallel must be from 1 to 256")}
	}
	job := warm.Job{Route: route, Header: http.Header{}, Platform: c.Platform, Parallel: c.Parallel, Stdin: out.In}
	job.Warn = func(text string) { _, _ = fmt.Fprintln(out.Err, plain.Text(text)) }
	for _, field := range c.Header {
		name, value, ok := strings.Cut(field, ":")
		if !ok {
			return usageError{errors.New("write --header as 'Name: value'")}
		}
		job.Header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
	}
	var err error
	if job.Node, err = c.client(); err != nil {
		return err
	}
	urls, err := job.Collect(ctx, c.URL, c.List, c.Sitemap)
	if err != nil {
		return err
	}
	bar := progress.New(out.Err, route, int64(len(urls)))
	report, err := job.Run(ctx, urls, func() { bar.Add(1) })
	bar.Done()
	if err != nil {
		return err
	}
	if c.JSON {
		err = out.json(report)
	} else {
		for _, failure := range report.Failed {
			job.Warn(failure.URL + ": " + failure.Error)
		}
		_, err = fmt.Fprintln(out.Out, summary(report, len(urls)))
	}
	if err == nil && len(report.Failed) > 0 {
		err = fmt.Errorf("%d of %d URLs are not %s", len(report.Failed), len(urls), done)
	}
	return err
}
