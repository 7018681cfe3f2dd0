package sites

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/site/crawl"
)

type removal struct {
	URL string `json:"url"`
}

// Serve adds the sites' routes, and their sections of status and explain.
func (m *Manager) Serve(api *admin.Server) {
	api.Read("site/list", func(r *http.Request) (any, error) {
		return m.List(r.Context(), r.URL.Query().Has("urls")), nil
	})
	api.Change("site/add", order(m.Add))
	api.Change("site/remove", order(func(ctx context.Context, r removal) error { return m.Remove(ctx, r.URL) }))
	api.Status("sites", m.Status)
	api.Explain("site", m.Explain)
}

func order[Body any](carryOut func(context.Context, Body) error) admin.Func {
	return func(r *http.Request) (any, error) {
		var body Body
		if err := admin.Decode(r, &body); err != nil {
			return nil, err
		}
		if err := carryOut(r.Context(), body); err != nil {
			return nil, admin.Errorf(http.StatusBadRequest, "%v", err)
		}
		return struct{}{}, nil
	}
}

// Add calls Manager.Add on a running node.
func Add(ctx context.Context, node *admin.Client, r Request) error {
	r.Log = r.Log.Last(MaxLog)
	return node.Post(ctx, "site/add", r, nil)
}

// Remove calls Manager.Remove on a running node.
func Remove(ctx context.Context, node *admin.Client, url string) error {
	return node.Post(ctx, "site/remove", removal{url}, nil)
}

// List calls Manager.List on a running node.
func List(ctx context.Context, node *admin.Client, withURLs bool) (listing Listing, err error) {
	route := "site/list"
	if withURLs {
		route += "?urls"
	}
	err = node.Get(ctx, route, &listing)
	return listing, err
}

// Await returns once a site is Ready, and with an error if it has Failed. watch, if
// set, is shown each report on the way.
func Await(ctx context.Context, node *admin.Client, url string, watch func(Report)) (Report, error) {
	root, err := crawl.ParseRoot(url)
	if err != nil {
		return Report{}, err
	}
	for pause := 20 * time.Millisecond; sleep(ctx, pause); pause = min(2*pause, 500*time.Millisecond) {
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
