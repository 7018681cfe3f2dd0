package sites

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/site/crawl"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
)

// home is a node's memory of being a site's home. All of it only saves work.
type home struct {
	*Manager
	// requests is the nodes' count of requests at the last plan, and planFrom the
	// length of the history that the plan came from.
	requests uint64
	planFrom int
	// absent holds the nodes of the plan that missed the last survey.
	absent map[string]bool
	rtt    map[[2]string]float64
}

// planLoop plans a site whenever this node is its home. A site that has a plan is first
// looked at after a whole refresh, which gives a restarting cluster time to form.
func (m *Manager) planLoop(ctx context.Context, name string, _ object.Instant) {
	h := home{Manager: m, rtt: map[[2]string]float64{}}
	var last time.Time
	for ok := true; ok; ok = wait.Sleep(ctx, tick) {
		l := m.table.Load().live[name]
		if l == nil {
			return
		}
		if last.IsZero() && l.Planned != 0 {
			last = time.Now()
		}
		if m.Network.View().IsHome(l.point()) && time.Since(last) >= l.Spec.Refresh {
			h.revise(ctx, l.site)
			last = time.Now()
		}
	}
}

// revise crawls if that is due, plans if anything changed, and publishes.
func (h *home) revise(ctx context.Context, s *site) {
	r, c := s.record, s.content
	r.Failure = ""
	var err error
	if !r.Given && object.Now().Sub(r.Crawled) >= r.Spec.Recrawl {
		c, err = h.crawl(ctx, &r, s)
	}
	if err != nil && ctx.Err() == nil {
		r.Failure = err.Error()
		h.Log.Warn("can't crawl a site", "site", r.Spec.URL, "error", err)
	}
	// A site whose origin is down keeps its graph, and its plan still follows the nodes.
	if err == nil || r.Planned != 0 {
		if err := h.plan(ctx, &r, c, c.blob.sum != s.Content); err != nil {
			r.Failure = err.Error()
		}
	}
	unchanged := r.Crawled == s.Crawled && r.Failure == s.Failure && (r.Planned == 0) == (s.Planned == 0) && sameShares(r.Shares, s.Shares)
	if unchanged || ctx.Err() != nil {
		return
	}
	r.Version.Revision++
	if err := h.publish(ctx, r, c); err != nil {
		h.Log.Warn("can't publish a site's plan", "site", r.Spec.URL, "error", err)
	}
}

// sameShares ignores the order within a share, which shifts with all traffic and
// moves no object.
func sameShares(a, b []share) bool {
	return slices.EqualFunc(a, b, func(a, b share) bool {
		return a.ID == b.ID && a.Room == b.Room && a.Static == b.Static &&
			slices.Equal(slices.Sorted(slices.Values(a.Objects)), slices.Sorted(slices.Values(b.Objects)))
	})
}

// newRequests is the least traffic that is worth a new plan.
const newRequests = 32

// plan replaces the record's plan, unless nothing that bears on it has changed.
func (h *home) plan(ctx context.Context, r *record, c *content, graphChanged bool) error {
	nodes := h.survey(ctx, r)
	var requests uint64
	for _, n := range nodes {
		requests += n.Requests
	}
	sameNodes := slices.EqualFunc(nodes, r.Shares, func(n surveyed, s share) bool { return n.ID == s.ID && n.Room == s.Room })
	busy := r.Spec.Policy.UsesTraffic() && requests >= h.requests+uint64(max(newRequests, h.planFrom/10))
	h.requests = min(h.requests, requests) // A node's count starts again when it restarts.
	if waiting := h.awaitsAbsent(r, nodes); len(nodes) == 0 || r.Planned != 0 && !graphChanged && (waiting || sameNodes && !busy) {
		return nil
	}

	problem := &siteplan.Problem{Graph: c.graph, Cluster: h.cluster(nodes, r.OriginWait), Earlier: r.Communities, Seed: r.Spec.Seed, Stop: ctx.Done()}
	if r.Spec.Policy.UsesTraffic() {
		problem.History = mergeHistories(c, h.histories(ctx, r, nodes))
	}
	var limits []int64
	for _, n := range nodes {
		limits = append(limits, n.Limit)
	}
	plan, err := Fit(problem, r.Spec.Policy, limits)
	if err != nil {
		return err
	}
	h.requests, h.planFrom = requests, len(problem.History)
	r.Planned, r.Shares = object.Now(), nil
	for i, n := range nodes {
		// What has no size is empty, or may not be cached.
		objects := slices.DeleteFunc(plan.Shares[i], func(o int32) bool { return c.graph.Sizes[o] == 0 })
		r.Shares = append(r.Shares, share{n.ID, n.Name, n.Room, plan.Static[i], objects})
	}
	if plan.Policy.Communities() {
		r.Communities = plan.Groups
	}
	return nil
}

// awaitsAbsent reports whether a node of the plan is missing for the first time.
// It may only be restarting, and then nothing needs to move.
func (h *home) awaitsAbsent(r *record, nodes []surveyed) bool {
	absent, waiting := map[string]bool{}, false
	for _, s := range r.Shares {
		if !slices.ContainsFunc(nodes, func(n surveyed) bool { return n.ID == s.ID }) {
			absent[s.ID], waiting = true, waiting || !h.absent[s.ID]
		}
	}
	h.absent = absent
	return waiting
}

// What a plan assumes where nothing is measured. Only the ratios matter.
const (
	peerRate   = 100e6 / 8 // bytes a second
	originRate = peerRate / 10
	// sameRoom is a round trip, in seconds, below which differences are noise.
	sameRoom = 0.002
	// farOrigin is the wait for an origin that was never crawled.
	farOrigin = 0.08
)

// cluster models the nodes from their measured round trips. A time is kept until it
// has halved or doubled, so that jitter doesn't move objects about.
func (h *home) cluster(nodes []surveyed, originWait float64) siteplan.Cluster {
	c := siteplan.Cluster{PeerByte: 1 / peerRate, OriginByte: 1 / originRate}
	longest := sameRoom
	for _, n := range nodes {
		for _, rtt := range n.rtt {
			longest = max(longest, rtt.Seconds())
		}
	}
	kept := map[[2]string]float64{}
	for _, a := range nodes {
		row := make([]float64, len(nodes))
		for j, b := range nodes {
			// In a large ring two nodes may not know each other, and count as far apart.
			measured := longest
			if there, back := a.rtt[b.ID], b.rtt[a.ID]; there+back > 0 {
				measured = max(min(cmp.Or(there, back), cmp.Or(back, there)).Seconds(), sameRoom)
			}
			pair := [2]string{a.ID, b.ID}
			if row[j] = h.rtt[pair]; measured > 2*row[j] || measured < row[j]/2 {
				row[j] = measured
			}
			kept[pair] = row[j]
		}
		c.Room, c.RTT = append(c.Room, a.Room), append(c.RTT, row)
	}
	h.rtt = kept
	// A miss goes by way of a peer, so no holder is ever further than the origin.
	c.Origin = slices.Repeat([]float64{cmp.Or(originWait, farOrigin) + slices.Max(slices.Concat(c.RTT...))}, len(nodes))
	return c
}

// histories collects each node's requests. A node that doesn't answer has none.
func (h *home) histories(ctx context.Context, r *record, nodes []surveyed) []sitegraph.History {
	histories, name := make([]sitegraph.History, len(nodes)), crawl.SiteOf(r.Spec.URL)
	for i, n := range nodes {
		switch {
		case n.Requests == 0:
		case n.ID == h.Network.View().Self.ID:
			histories[i], _ = h.serveHistory(ctx, "", name)
		default:
			if history, err := call[sitegraph.History](ctx, h.Manager, n.ID, historyService, name); err == nil && history.Check() == nil {
				histories[i] = history
			}
		}
	}
	return histories
}

func (m *Manager) serveHistory(_ context.Context, _, name string) (sitegraph.History, error) {
	if l := m.table.Load().live[name]; l != nil {
		return l.traffic.history(), nil
	}
	return sitegraph.History{}, nil
}
