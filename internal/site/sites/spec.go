package sites

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/site/crawl"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
)

// Every node keeps each site's graph and plan in memory, so both are bounded.
const (
	maxSites   = 64
	maxObjects = 100_000
	// MaxLog is how many of a log's requests a site starts from.
	MaxLog = 50_000
)

// Spec is what an operator asks for. Its fields are also the flags of `site add`.
// Zero stands for a default.
type Spec struct {
	URL     string          `json:"url" cbor:"1,keyasint" arg:"" help:"The page that the crawl begins at."`
	Policy  siteplan.Policy `json:"policy" cbor:"2,keyasint" embed:""`
	Room    units.Size      `json:"room" cbor:"3,keyasint" placeholder:"SIZE" help:"What each node gives to the site (default: half its disk, divided by the number of sites)."`
	Crawl   crawl.Limits    `json:"crawl" cbor:"4,keyasint" embed:""`
	Refresh time.Duration   `json:"refresh_ns" cbor:"5,keyasint" placeholder:"TIME" help:"How often the plan is fitted to live traffic and to the nodes that are up (default: 1m)."`
	Recrawl time.Duration   `json:"recrawl_ns" cbor:"6,keyasint" placeholder:"TIME" help:"How often the site is crawled again (default: 24h)."`
	Seed    uint64          `json:"seed" cbor:"7,keyasint" placeholder:"N" help:"Seed of the rules that use chance."`
}

// Resolve fills in the defaults and checks the values.
func (s Spec) Resolve() (Spec, error) {
	root, err := crawl.ParseRoot(s.URL)
	if err != nil {
		return s, err
	}
	s.URL, s.Refresh, s.Recrawl = root.String(), cmp.Or(s.Refresh, time.Minute), cmp.Or(s.Recrawl, 24*time.Hour)
	if s.Policy, err = s.Policy.Resolve(); err != nil {
		return s, err
	}
	if s.Crawl, err = s.Crawl.Resolve(root); err != nil {
		return s, err
	}
	const year = 365 * 24 * time.Hour
	switch {
	case s.Crawl.MaxPages > maxObjects:
		return s, fmt.Errorf("--max-pages %d is too many for live nodes: give at most %d", s.Crawl.MaxPages, maxObjects)
	case s.Room != 0 && s.Room < 4*units.KiB:
		return s, fmt.Errorf("--room is only %d bytes: add a unit, as in 500MiB", s.Room)
	case min(s.Refresh, s.Recrawl) < time.Second || max(s.Refresh, s.Recrawl) > year:
		return s, fmt.Errorf("--refresh is %v and --recrawl is %v: each must be from a second to a year", s.Refresh, s.Recrawl)
	}
	return s, nil
}

// Request is the body of the call that adds a site.
type Request struct {
	Spec
	// Log is past requests, which stand in until there are as many live ones.
	Log sitegraph.History `json:"log,omitzero"`
	// Graph is a SiteMap or an edge list. Given one, nothing is crawled.
	Graph string `json:"graph,omitempty"`
}

// graph reads the given graph, and names its objects by cache key.
func (r Request) graph(key func(string) (string, error)) (*sitegraph.Graph, error) {
	g, _, err := sitegraph.Read("the graph", strings.NewReader(r.Graph), sitegraph.DefaultSize)
	if err != nil {
		return nil, err
	}
	if g.Len() > maxObjects {
		return nil, fmt.Errorf("the graph has %d objects: live nodes take at most %d", g.Len(), maxObjects)
	}
	var b sitegraph.Builder
	objects := make([]int32, g.Len())
	for o, url := range g.URLs {
		name, err := key(url)
		if err != nil || crawl.SiteOf(name) != crawl.SiteOf(r.URL) {
			return nil, fmt.Errorf("the graph names %.100q, which is not under %s: give a graph of that site alone", url, crawl.SiteOf(r.URL))
		}
		objects[o] = b.Object(name)
		b.SetSize(objects[o], g.Sizes[o])
	}
	for l := range g.Links.All {
		b.Link(objects[l.From], objects[l.To])
	}
	g, _ = b.Graph(r.URL, sitegraph.DefaultSize)
	return g, nil
}
