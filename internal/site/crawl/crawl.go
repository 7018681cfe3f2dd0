// Package crawl walks one site, politely and within limits, and returns its link
// graph. It follows references in HTML and CSS, and obeys robots.txt.
package crawl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

const (
	connections = 4
	// batch is how many URLs are fetched before their links are taken in, in
	// order. That makes the graph the same whichever reply comes first.
	batch        = 32
	maxURL       = 2048
	maxLinks     = 10_000_000
	maxRedirects = 10
)

// Config is how a crawl reaches the site.
type Config struct {
	Limits
	// Transport sends one request and follows no redirect. Each hop of a redirect
	// passes through it, so its destination rule covers them all.
	Transport http.RoundTripper
	// Key names an object in the graph. The default is the cache key without rules.
	Key func(*url.URL) string
	// Progress, if set, is told how many URLs are done and how many are known.
	Progress func(done, known int)
}

// Result is a crawled site.
type Result struct {
	// Graph holds the objects that were answered with 200, in the order that a
	// breadth-first walk meets them. A link to a redirect leads to its target.
	Graph *sitegraph.Graph
	// Warnings each say in one line what was left out or assumed.
	Warnings []string
	// Unreached holds the error of each key that an outage kept out of the graph.
	Unreached map[string]error
}

// page is a URL that the crawl knows of.
type page struct {
	url *url.URL
	key string
	reply
	// next holds the page's links, or the target of its redirect.
	next []int32
}

type crawler struct {
	*fetcher
	cfg   Config
	site  string
	pages []*page
	index map[string]int32
	links int
	// overLimit is set once a URL or a link was left out for want of room.
	overLimit bool
}

// Crawl walks the site of a root that ParseRoot returned.
func Crawl(ctx context.Context, root *url.URL, cfg Config) (*Result, error) {
	var err error
	if cfg.Limits, err = cfg.Resolve(root); err != nil {
		return nil, err
	}
	if cfg.Key == nil {
		cfg.Key = func(u *url.URL) string { return httpcache.Key(u, u.RawQuery) }
	}
	c := &crawler{cfg: cfg, site: SiteOf(cfg.Key(root)), index: map[string]int32{}}
	if c.fetcher, err = newFetcher(ctx, root, cfg); err != nil {
		return nil, err
	}
	c.discover(root)
	for done := 0; done < len(c.pages); {
		pages := c.pages[done:min(done+batch, len(c.pages))]
		var group errgroup.Group
		group.SetLimit(connections)
		for _, p := range pages {
			group.Go(func() error {
				p.reply = c.fetch(ctx, p.url)
				return ctx.Err()
			})
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
		for _, p := range pages {
			c.follow(p)
		}
		if done += len(pages); cfg.Progress != nil {
			cfg.Progress(done, len(c.pages))
		}
	}
	return c.result()
}

func (c *crawler) follow(p *page) {
	seen := map[int32]bool{}
	for _, u := range p.targets {
		if to, ok := c.discover(u); ok && !seen[to] {
			seen[to], p.next = true, append(p.next, to)
		}
	}
	c.links += len(p.next)
	if !p.redirect {
		p.targets = nil
	}
}

// discover returns the page of a URL, if the URL is on the site and within limits.
func (c *crawler) discover(u *url.URL) (int32, bool) {
	key := c.cfg.Key(u)
	if u.User != nil || len(key) > maxURL || !strings.HasPrefix(key, c.site) {
		return 0, false
	}
	i, known := c.index[key]
	if c.links >= maxLinks || !known && len(c.pages) >= c.cfg.MaxPages {
		c.overLimit = true
		return 0, false
	}
	if !known {
		i = int32(len(c.pages))
		c.index[key], c.pages = i, append(c.pages, &page{url: u, key: key})
	}
	return i, true
}

// followRedirects follows a page's redirects as far as they stay on the site.
func (c *crawler) followRedirects(i int32) *page {
	p := c.pages[i]
	for hops := 0; p.redirect && len(p.next) > 0 && hops < maxRedirects; hops++ {
		p = c.pages[p.next[0]]
	}
	return p
}

func (c *crawler) result() (*Result, error) {
	root, start := c.pages[0], c.followRedirects(0)
	switch {
	case start.err != nil:
		return nil, fmt.Errorf("%s: %w", start.key, start.err)
	case start.redirect && !strings.HasPrefix(c.cfg.Key(start.targets[0]), c.site):
		to, err := ParseRoot(start.targets[0].String())
		if err != nil {
			return nil, fmt.Errorf("%s redirects, but %w", root.key, err)
		}
		return nil, &MovedError{root.url, to}
	case start.redirect:
		return nil, fmt.Errorf("%s redirects without end, or past --max-pages", root.key)
	}
	var b sitegraph.Builder
	r := &Result{Unreached: map[string]error{}}
	var failed, forbidden, cut int
	var firstFailure string
	for _, p := range c.pages {
		switch {
		case errors.Is(p.err, errForbidden):
			forbidden++
		case p.err != nil:
			failed++
			firstFailure = cmp.Or(firstFailure, p.key+": "+p.err.Error())
			if p.outage {
				r.Unreached[p.key] = p.err
			}
		case !p.redirect:
			b.SetSize(b.Object(p.key), p.size)
			if p.cut {
				cut++
			}
		}
	}
	for _, p := range c.pages {
		if from, ok := b.Find(p.key); ok {
			for _, next := range p.next {
				if to, ok := b.Find(c.followRedirects(next).key); ok {
					b.Link(from, to)
				}
			}
		}
	}
	r.Graph, _ = b.Graph(root.key, sitegraph.DefaultSize)
	if c.overLimit {
		r.Warnings = append(r.Warnings, fmt.Sprintf("the crawl stopped at its limit, after %d URLs: raise --max-pages to go further", len(c.pages)))
	}
	if cut > 0 {
		r.Warnings = append(r.Warnings, fmt.Sprintf("left out the last links of %d pages that have over %d, or over 4 MiB of URLs", cut, maxTargets))
	}
	if failed > 0 {
		r.Warnings = append(r.Warnings, fmt.Sprintf("left out %d URLs that failed (the first is %s)", failed, firstFailure))
	}
	if forbidden > 0 {
		r.Warnings = append(r.Warnings, fmt.Sprintf("left out %d URLs that robots.txt forbids", forbidden))
	}
	return r, nil
}
