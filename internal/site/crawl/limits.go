package crawl

import (
	"cmp"
	"fmt"
	"net/netip"
	"net/url"
)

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
