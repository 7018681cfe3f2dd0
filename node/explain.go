package node

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/ops/status"
)

func (n *Node) startExplain(context.Context) error {
	gather := newGather(n, "explain/1", func(_ context.Context, key string) status.KeyReport { return n.keyReport(key, true) })
	stored := n.startFindingStored()
	n.admin.Read("explain", func(r *http.Request) (any, error) {
		ctx, cancel := context.WithTimeout(r.Context(), 2*n.gatherTime())
		defer cancel()
		typed, err := n.readURL(ctx, r.FormValue("url"))
		if err != nil {
			return nil, err
		}
		if named := stored(ctx, typed); named != nil {
			e := n.explain(ctx, named, gather)
			e.URL = rawurl.String(typed.objects[0])
			return e, nil
		}
		explanations := make([]status.Explanation, len(typed.objects))
		var asking sync.WaitGroup
		for i, u := range typed.objects {
			asking.Go(func() { explanations[i] = n.explain(ctx, u, gather) })
		}
		asking.Wait()
		e := explanations[max(0, slices.IndexFunc(explanations, func(e status.Explanation) bool { return len(e.Holders) > 0 }))]
		if len(e.Holders) == 0 && typed.hint != "" {
			e.Reason += " " + typed.hint
		}
		return e, nil
	})
	return nil
}

func (n *Node) explain(ctx context.Context, u *url.URL, gather func(context.Context, string) []status.KeyReport) status.Explanation {
	key := n.engine.Key(u)
	sections := make(chan admin.Sections, 1)
	go func() { sections <- n.admin.ExplainSections(ctx, key) }()
	said := gather(ctx, key)
	own := n.keyReport(key, false)
	own.Refusal = cmp.Or(own.Refusal, n.exclusion(u))
	e := status.Explanation{URL: rawurl.String(u), Key: key, ID: ring.IDOf(key), Sections: <-sections}
	e.Conclude(append([]status.KeyReport{own}, said[min(1, len(said)):]...))
	return e
}

// keyReport says what this node knows of a key, and where it would send a
// request for it: one relayed by a peer, or one from a client.
func (n *Node) keyReport(key string, relayed bool) status.KeyReport {
	self, p := n.network.View().Self, ring.PointOf(key)
	summary, _ := n.store.Stat(p)
	t := status.KeyReport{
		Holder:   status.Holder{Member: memberOf(self), Placed: summary.Class == object.Placed},
		Distance: p.Distance(self.Position),
		Refusal:  withCure(n.engine.Why(key), key),
	}
	if n.network.View().Home(p).ID == self.ID {
		t.Distance = 0
	}
	for _, c := range n.engine.Describe(key) {
		if c.HeadOnly {
			t.Refusal = cmp.Or(t.Refusal, "only its header was asked for, with HEAD, and that is kept; a GET stores the body")
			continue
		}
		t.Copies = append(t.Copies, status.Copy{Variant: c.Variant, Status: c.Status, Size: max(c.Size, c.Whole),
			AgeSeconds: c.Age.Seconds(), LifetimeSeconds: c.Lifetime.Seconds()})
	}
	if n.placement != nil {
		for _, hop := range n.placement.Route(key, p, relayed) {
			t.Next = append(t.Next, status.Hop{ID: hop.ID, StoredOnly: hop.StoredOnly})
		}
	}
	return t
}

// exclusion says what in the node's own settings keeps a URL out of the cache. It
// resolves no name, and so knows only of addresses that are written out.
func (n *Node) exclusion(u *url.URL) string {
	if addr, err := netip.ParseAddr(u.Hostname()); err == nil && !n.origin.Allows(u, addr) {
		return "its address is a refused destination; allow it with --allow-origin"
	}
	intercepted, _ := hostmatch.New(n.current.Load().Intercept)
	gatewayed, _ := hostmatch.New(n.current.Load().GatewayAllow)
	mirrored := slices.ContainsFunc(n.waysIn.Load().mirrors.Origins(), func(m *url.URL) bool { return strings.EqualFold(m.Hostname(), u.Hostname()) })
	if u.Scheme == "https" && !intercepted.Match(u.Host) && !gatewayed.Match(u.Host) && !mirrored && n.repos.Filed(u, false) == nil {
		return "HTTPS is tunnelled through the proxy unseen; cache this host with --mirror or --intercept"
	}
	return ""
}

// withCure says why a key wasn't stored, and what setting would change that.
func withCure(reason, key string) string {
	words := inWords(httpcache.Reason(reason))
	if u, err := url.Parse(key); err == nil {
		if cure := uplink.OneLine(uplink.Cure(reason, u.Scheme, uplink.Name(u.Host), "")); cure != "" {
			return words + ". " + cure
		}
	}
	return words
}

func inWords(reason httpcache.Reason) string {
	words, ok := map[httpcache.Reason]string{
		httpcache.NoStore:     "the origin forbids storing it",
		httpcache.Private:     "the origin says that it is for one user",
		httpcache.Status:      "its status code can't be cached without a stated lifetime",
		httpcache.NoLifetime:  "the origin gives neither a lifetime nor a validator; a [[rule]] can give it a lifetime",
		httpcache.VaryAll:     "the origin says that every response may differ",
		httpcache.EventStream: "it is a live stream of events",
		httpcache.Credentials: "it was asked for with credentials, and the origin doesn't mark it public",
		httpcache.Request:     "the client's request forbade it",
		httpcache.Rule:        "a host rule bypasses the cache",
		httpcache.NoRoom:      "the store had no room for it; see --disk",
		httpcache.Partial:     "only a range was asked for, and the origin gives no strong validator",
		httpcache.OneOff:      "its URL is signed and the disk is full; a [[rule]] with drop-query lets such URLs share one copy",
		httpcache.Uncertified: "too few certifiers vouch for it",
	}[reason]
	if !ok {
		return string(reason)
	}
	return words + " (" + string(reason) + ")"
}
