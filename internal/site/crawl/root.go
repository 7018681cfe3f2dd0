package crawl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// MovedError reports a root that redirects to another scheme, host or port.
type MovedError struct{ From, To *url.URL }

func (e *MovedError) Error() string {
	return fmt.Sprintf("%s redirects to another site: use %s instead", e.From, e.To)
}

// ParseRoot reads the URL that a user names as a site.
func ParseRoot(text string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	switch {
	case err == nil && u.User != nil:
		return nil, errors.New("a site's URL can't hold a user name or password: only public pages are crawled")
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || len(text) > maxURL:
		return nil, fmt.Errorf("%.100q is not a site's URL: write it like https://www.example.org/", text)
	}
	u.RawPath = u.EscapedPath() // as every link is spelt
	return url.Parse(httpcache.Key(u, u.RawQuery))
}

// SiteOf returns the start that all keys of a key's site share: its scheme, host
// and port, and a slash.
func SiteOf[Key string | []byte](key Key) Key {
	slashes := 0
	for i := range len(key) {
		if key[i] == '/' {
			if slashes++; slashes == 3 {
				return key[:i+1]
			}
		}
	}
	return key
}

const (
	defaultPages = 10_000
	mostPages    = 1_000_000
	defaultRate  = 20
	// localRate is for an origin on this machine, where no link is shared.
	localRate = 2000
)

// Limits bound a crawl. They are also command-line flags. Zero stands for the default.
type Limits struct {
	MaxPages int     `json:"max_pages" cbor:"1,keyasint" placeholder:"N" help:"Stop after this many URLs (default: 10000)."`
	Rate     float64 `json:"rate" cbor:"2,keyasint" placeholder:"N" help:"Requests a second at most (default: 20, or 2000 for a site on this machine). A Crawl-delay in robots.txt can lower it."`
}

// Resolve fills in the defaults for a site and checks the values.
func (l Limits) Resolve(root *url.URL) (Limits, error) {
	if addr, _ := netip.ParseAddr(root.Hostname()); addr.IsLoopback() || root.Hostname() == "localhost" {
		l.Rate = cmp.Or(l.Rate, localRate)
	}
	l.MaxPages, l.Rate = cmp.Or(l.MaxPages, defaultPages), cmp.Or(l.Rate, defaultRate)
	switch {
	case l.MaxPages < 1 || l.MaxPages > mostPages:
		return l, fmt.Errorf("--max-pages %d is out of range: give 1 to %d", l.MaxPages, mostPages)
	case !(l.Rate >= 0.001 && l.Rate <= 1e6):
		return l, fmt.Errorf("--rate %v is out of range: give 0.001 to 1000000 requests a second", l.Rate)
	}
	return l, nil
}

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
