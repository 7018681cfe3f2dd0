package sites

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/site/crawl"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// crawl walks the site, and moves the record over to the new graph. On an error it
// returns the old content.
func (h *home) crawl(ctx context.Context, r *record, s *site) (*content, error) {
	root, err := crawl.ParseRoot(r.Spec.URL)
	if err != nil {
		return s.content, err
	}
	// The page homes must know of the site before the crawl reaches them, or they
	// may not keep what it fetches.
	h.ask(ctx, question{})
	progress := h.progressOf(s.name)
	defer progress.crawling(0, 0)
	through := &throughCluster{engine: h.Engine}
	result, err := crawl.Crawl(ctx, root, crawl.Config{Limits: r.Spec.Crawl, Transport: through, Key: h.Engine.Key, Progress: progress.crawling})
	if err == nil && r.Planned != 0 {
		err = checkOutage(s.graph, result)
	}
	if err != nil {
		return s.content, err
	}
	warnings := append(result.Warnings, through.leaveOutUncacheable(result.Graph)...)
	if len(s.log.Visits) > 0 && len(s.log.On(result.Graph)) == 0 {
		warnings = append(warnings, "none of the log's requests is for an object that the crawl found: give a log of this site")
	}
	c, err := newContent(result.Graph, s.log)
	if err != nil {
		return s.content, err
	}
	r.Crawled, r.Warnings = object.Now(), warnings
	if fetches := through.fetches.Load(); fetches > 0 {
		r.OriginWait = time.Duration(through.waited.Load() / fetches).Seconds()
	}
	r.Shares, r.Communities = renumberShares(r.Shares, s.graph, c.index), slices.Clone(r.Communities)
	for i, pages := range r.Communities {
		r.Communities[i] = renumber(pages, s.graph, c.index)
	}
	return c, nil
}

// outageShare is the part of a site, as a divisor, that a crawl may lose while
// some of its pages fail. One page that always does mustn't freeze the graph.
const outageShare = 10

// checkOutage fails a crawl that an outage kept from much of the last graph.
func checkOutage(last *sitegraph.Graph, result *crawl.Result) error {
	found, lost := result.Graph.Index(), 0
	var cause error
	for _, key := range last.URLs {
		if _, ok := found[key]; !ok {
			lost++
		}
		if err := result.Unreached[key]; err != nil && cause == nil {
			cause = fmt.Errorf("%s: %w", key, err)
		}
	}
	if cause == nil || lost <= last.Len()/outageShare {
		return nil
	}
	return fmt.Errorf("the crawl missed %d of %d objects, so the last plan stays until the origin recovers or the site is added again (%w)", lost, last.Len(), cause)
}

// renumber renumbers objects of one graph for another, and leaves out those now gone.
func renumber(objects []int32, from *sitegraph.Graph, to map[string]int32) []int32 {
	var carried []int32
	for _, o := range objects {
		if o, ok := to[from.URLs[o]]; ok {
			carried = append(carried, o)
		}
	}
	return carried
}

func renumberShares(shares []share, from *sitegraph.Graph, to map[string]int32) []share {
	shares = slices.Clone(shares)
	for i := range shares {
		shares[i].Objects = renumber(shares[i].Objects, from, to)
	}
	return shares
}

// throughCluster sends the crawl's requests as a client's would go. So the
// destination rule holds, and each page stays at its home for its holders.
type throughCluster struct {
	engine *lookup.Engine
	// fetches counts the requests that reached the origin, and waited their time.
	fetches, waited atomic.Int64
	// refused holds the reason why each key that may not be cached may not be.
	refused sync.Map
}

func (t *throughCluster) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Accept-Encoding", httpcache.AnyEncoding)
	began := time.Now()
	resp, err := t.engine.Do(r, lookup.Options{})
	if err != nil {
		return nil, origin.Classify(err)
	}
	if resp.Outcome.Source == cachestatus.Origin {
		t.fetches.Add(1)
		t.waited.Add(int64(time.Since(began)))
	}
	if reason := resp.Outcome.Reason; r.Method == http.MethodGet && resp.Status == http.StatusOK && reason != "" && reason != string(httpcache.NoRoom) {
		t.refused.Store(t.engine.Key(r.URL), reason)
	}
	length := resp.Length
	if stated, err := strconv.ParseInt(resp.Header.Get("Content-Length"), 10, 64); err == nil {
		length = stated // For HEAD, Length is that of the empty body.
	}
	return &http.Response{StatusCode: resp.Status, Header: resp.Header, Body: resp.Body, ContentLength: length}, nil
}

// leaveOutUncacheable gives no size to the pages that may not be cached. They keep
// their links, and take no room in a plan.
func (t *throughCluster) leaveOutUncacheable(g *sitegraph.Graph) (warnings []string) {
	count, first := 0, ""
	for o, key := range g.URLs {
		if reason, ok := t.refused.Load(key); ok {
			if g.Sizes[o], count = 0, count+1; count == 1 {
				first = fmt.Sprintf("%s: %s", key, reason)
			}
		}
	}
	if count == 0 {
		return nil
	}
	return []string{fmt.Sprintf("%d pages may not be cached, and are not placed (the first is %s)", count, first)}
}
