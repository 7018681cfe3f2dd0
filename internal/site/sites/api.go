package sites

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/site/crawl"
)

// Node is the admin port of a running node.
type Node interface {
	Get(ctx context.Context, route string, out any) error
	Post(ctx context.Context, route string, in, out any) error
}

// Removal is the body of the call that removes a site.
type Removal struct {
	URL string `json:"url"`
}

// Add calls Manager.Add on a running node.
func Add(ctx context.Context, node Node, r Request) error {
	r.Log = r.Log.Last(MaxLog)
	return node.Post(ctx, "site/add", r, nil)
}

// Remove calls Manager.Remove on a running node.
func Remove(ctx context.Context, node Node, url string) error {
	return node.Post(ctx, "site/remove", Removal{url}, nil)
}

// List calls Manager.List on a running node.
func List(ctx context.Context, node Node, withURLs bool) (listing Listing, err error) {
	route := "site/list"
	if withURLs {
		route += "?urls"
	}
	err = node.Get(ctx, route, &listing)
	return listing, err
}

// Await returns once a site is Ready, and with an error if it has Failed. watch, if
// set, is shown each report on the way.
func Await(ctx context.Context, node Node, url string, watch func(Report)) (Report, error) {
	root, err := crawl.ParseRoot(url)
	if err != nil {
		return Report{}, err
	}
	for pause := 20 * time.Millisecond; wait.Sleep(ctx, pause); pause = min(2*pause, 500*time.Millisecond) {
		listing, err := List(ctx, node, false)
		if err != nil {
			return Report{}, err
		}
		i := slices.IndexFunc(listing.Sites, func(r Report) bool { return crawl.SiteOf(r.URL) == crawl.SiteOf(root.String()) })
		if i < 0 {
			return Report{}, fmt.Errorf("%s was removed meanwhile", root)
		}
		r := listing.Sites[i]
		if watch != nil {
			watch(r)
		}
		switch r.State {
		case Ready:
			return r, nil
		case Failed:
			return r, fmt.Errorf("%s (it is tried again every %v, until `cobweb site remove`)", r.Failure, r.Refresh)
		}
	}
	return Report{}, ctx.Err()
}
