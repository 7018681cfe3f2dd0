package crawl

import (
	"context"
	"errors"
	"net/url"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// Direct crawls a site from this process. The root may be at any address, as a
// mirror's origin may, because the user named it. If it redirects to another site,
// that one is crawled instead, provided that the destination rule allows it.
func Direct(ctx context.Context, root *url.URL, access origin.Config, cfg Config) (*Result, error) {
	access.Mirrors = []*url.URL{root}
	client, err := origin.New(access)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	cfg.Transport = client.HTTPClient().Transport
	for redirects := 0; ; redirects++ {
		result, err := Crawl(ctx, root, cfg)
		moved, ok := errors.AsType[*MovedError](err)
		if !ok || redirects == maxRedirects {
			return result, err
		}
		root = moved.To
	}
}
