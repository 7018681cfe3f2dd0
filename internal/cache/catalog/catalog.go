package catalog

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// MaxLimit is the most rows on a page.
	MaxLimit = 1000
	// searchTime is how long a page may take to fill. After that it is returned as it is.
	searchTime = 10 * time.Second
)

// Config is what a Catalog works with.
type Config struct {
	Network link.Network
	Store   *store.Store
	Engine  *lookup.Engine
	// Wait is how long the other nodes have to answer one question.
	Wait time.Duration
}

// Catalog asks the cluster, and answers for one node.
type Catalog struct {
	Config
	scans  *link.Gatherer[scan, scanned]
	census *link.Gatherer[[]ring.Point, stock]
}

// New starts answering peers.
func New(cfg Config) *Catalog {
	c := &Catalog{Config: cfg}
	c.scans = link.NewGatherer(cfg.Network, "catalog/1", c.serveScan)
	c.census = link.NewGatherer(cfg.Network, "census/1", c.serveCensus)
	return c
}

// Query asks for one page. Limit is from 1 to MaxLimit.
type Query struct {
	Prefix string
	From   ring.Point
	Limit  int
}

// Matches reports whether a URL has the query's prefix.
func (q Query) Matches(url string) bool { return hasPrefix(url, q.Prefix) }

// Cursor spells the point at which a page begins, and ParseCursor reads that.
func Cursor(p ring.Point) string { return fmt.Sprintf("%016x", uint64(p)) }

// ParseCursor takes the empty text for the first page.
func ParseCursor(text string) (ring.Point, error) {
	p, err := strconv.ParseUint(cmp.Or(text, "0"), 16, 64)
	if err != nil {
		return 0, fmt.Errorf("%.40q names no page: give the value that the page before ended with", text)
	}
	return ring.Point(p), nil
}

// found is a key, as the node with its youngest copy describes it.
type found struct {
	entry
	point ring.Point
	nodes []string
}

// List returns a page of what the cluster stores, and the names of the nodes that answered
// throughout. pinned is asked about each key.
func (c *Catalog) List(ctx context.Context, q Query, pinned func(key string) bool) (page Page, answered []string) {
	var all []*found
	done := false
	for began, round := time.Now(), 0; !done && len(all) <= q.Limit && time.Since(began) < searchTime && ctx.Err() == nil; round++ {
		room := link.MaxMessage / 4 / (len(c.Network.View().Peers) + 1)
		answers := c.scans.Ask(ctx, c.Wait, scan{q.Prefix, q.From, q.Limit - len(all), room})
		keys, last := merge(answers)
		all, q.From, done = append(all, keys...), max(q.From, last)+1, last == math.MaxUint64
		earlier := answered
		answered = nil
		for _, s := range answers {
			if round == 0 || slices.Contains(earlier, s.Node) {
				answered = append(answered, s.Node)
			}
		}
	}
	if len(all) > q.Limit {
		all, q.From, done = all[:q.Limit], all[q.Limit].point, false
	}
	if page.Objects = c.rows(ctx, all, pinned); !done {
		page.Next = Cursor(q.From)
	}
	page.Sort()
	return page, answered
}

// merge returns, in ring order, the keys up to the last point that every node got to.
func merge(answers []scanned) ([]*found, ring.Point) {
	last := slices.MinFunc(answers, func(a, b scanned) int { return cmp.Compare(a.Last, b.Last) }).Last
	byKey := map[string]*found{}
	for _, s := range answers {
		for _, e := range s.Entries {
			f := byKey[e.File.Key]
			if f == nil {
				f = &found{entry: e, point: ring.PointOf(e.File.Key)}
			}
			if f.point > last || slices.Contains(f.nodes, s.Node) {
				continue
			}
			if f.File.headOnly() == e.File.headOnly() && e.Age < f.Age || f.File.headOnly() && !e.File.headOnly() {
				f.entry = e
			}
			f.nodes, byKey[e.File.Key] = append(f.nodes, s.Node), f
		}
	}
	return slices.SortedFunc(maps.Values(byKey), func(a, b *found) int { return cmp.Compare(a.point, b.point) }), last
}

// rows describes keys, for which it asks who has the slices of the large ones.
func (c *Catalog) rows(ctx context.Context, all []*found, pinned func(string) bool) []Row {
	pieces, count := make([][]Piece, len(all)), 0
	for i, f := range all {
		if f.File.Slices() > 0 && count < MaxPieces {
			pieces[i] = slices.Collect(f.File.Pieces())
			count += len(pieces[i])
		}
	}
	census, rows := c.Census(ctx, slices.Concat(pieces...)), make([]Row, len(all))
	for i, f := range all {
		key := f.File.Key
		rows[i] = Row{
			URL: object.PlainURL(key), Status: f.File.Status, Size: f.File.Size, StoredBytes: f.File.Size, Copies: len(f.nodes),
			Slices: f.File.Slices(), Variants: f.Variants, AgeSeconds: int64(f.Age.Seconds()), Stale: f.Age >= f.Lifetime,
			Repository: object.IsNamed(key), Pinned: pinned(key),
		}
		if pieces[i] != nil {
			rows[i].Copies, rows[i].StoredBytes = census.Copies(pieces[i]), census.Bytes(pieces[i])
		}
	}
	return rows
}
