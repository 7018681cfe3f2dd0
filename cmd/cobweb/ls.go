package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
)

type lsCmd struct {
	Prefix string `arg:"" optional:"" help:"List only the URLs that start with this. The scheme may be left out."`
	Pinned bool   `env:"-" help:"List the pins, by the names that unpin takes."`
	Limit  int    `env:"-" placeholder:"N" default:"1000" help:"Rows on a page."`
	From   string `env:"-" placeholder:"PAGE" help:"The page to print, as the one before it said."`
	All    bool   `env:"-" help:"Print every page, as one list."`
	reportFlags
	nodeFlags
}

func (*lsCmd) Help() string {
	return `Asks every node. A page is sorted, but holds URLs from all over the alphabet; --all sorts the whole list.

    cobweb ls
    cobweb ls example.org/images/
    cobweb ls --pinned
    cobweb ls --all --json | jq '.objects | max_by(.size)'`
}

func (c *lsCmd) Run(ctx context.Context, out *console) error {
	if c.Limit < 1 || c.Limit > catalog.MaxLimit {
		return usageError{fmt.Errorf("--limit must be from 1 to %d; --all prints every page", catalog.MaxLimit)}
	}
	if strings.HasSuffix(c.Prefix, "*") {
		return usageError{errors.New("a star is not a wildcard here: leave it out, and all that starts with the rest is listed")}
	}
	all := catalog.Page{Objects: []catalog.Row{}, Next: c.From, Unreached: []string{}}
	for more := true; more; more = c.All && all.Next != "" {
		query := url.Values{"prefix": {c.Prefix}, "from": {all.Next}, "limit": {fmt.Sprint(c.Limit)}, "pinned": {fmt.Sprint(c.Pinned)}}
		var page catalog.Page
		if err := c.Get(ctx, "ls?"+query.Encode(), &page); err != nil {
			return err
		}
		all.Objects, all.Next, all.Unreached = append(all.Objects, page.Objects...), page.Next, append(all.Unreached, page.Unreached...)
	}
	slices.Sort(all.Unreached)
	all.Unreached = slices.Compact(all.Unreached)
	all.Sort()
	return out.print(c.JSON, &all)
}
