package sites

import (
	"context"
	"fmt"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/site/crawl"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// Add puts a site under a policy, in place of any that it had. It returns before
// the site is crawled.
func (m *Manager) Add(ctx context.Context, request Request) (err error) {
	if request.Spec, err = request.Resolve(); err != nil {
		return err
	}
	if err := request.Log.Check(); err != nil {
		return err
	}
	if err := m.checkDestination(ctx, request.URL); err != nil {
		return err
	}
	t, name := m.table.Load(), crawl.SiteOf(request.URL)
	if t.live[name] == nil && len(t.live) >= maxSites {
		return fmt.Errorf("the cluster has %d sites, which is the most: remove one first", maxSites)
	}
	r, graph := record{Spec: request.Spec, Version: t.nextOrder(name)}, &sitegraph.Graph{}
	if request.Graph != "" {
		if graph, err = request.graph(m.key); err != nil {
			return err
		}
		r.Given = true
	}
	// The old plan serves until the new one is made, so only the difference moves.
	if old := t.live[name]; old != nil {
		if !r.Given {
			graph = old.graph
		}
		r.Shares = renumberShares(old.Shares, old.graph, graph.Index())
	}
	c, err := newContent(graph, request.Log.Last(MaxLog))
	if err != nil {
		return err
	}
	return m.publish(ctx, r, c)
}

// Remove ends the policy of the site that a URL is on. Its copies become passive.
func (m *Manager) Remove(ctx context.Context, url string) error {
	root, err := crawl.ParseRoot(url)
	if err != nil {
		return err
	}
	t, name := m.table.Load(), crawl.SiteOf(root.String())
	if t.live[name] == nil {
		return fmt.Errorf("%s is under no site policy: see `cobweb site list`", name)
	}
	c, err := newContent(&sitegraph.Graph{}, sitegraph.History{})
	if err != nil {
		return err
	}
	return m.publish(ctx, record{Spec: t.live[name].Spec, Version: t.nextOrder(name), Removed: true}, c)
}

// nextOrder is later than the site's last order, whatever this node's clock says.
func (t *table) nextOrder(name string) version {
	v := version{Ordered: object.Now()}
	if s := t.all[name]; s != nil {
		v.Ordered = max(v.Ordered, s.Version.Ordered+1)
	}
	return v
}

func (m *Manager) key(url string) (string, error) {
	u, err := crawl.ParseRoot(url)
	if err != nil {
		return "", err
	}
	return m.Engine.Key(u), nil
}

// checkDestination refuses at once a site that the destination rule would. A name
// that doesn't resolve is left to the crawl, as the home may see it.
func (m *Manager) checkDestination(ctx context.Context, url string) error {
	root, err := crawl.ParseRoot(url)
	if err != nil {
		return err
	}
	if err := m.Origin.Check(ctx, root); err != nil && origin.Classify(err).Kind == origin.Refused {
		return err
	}
	return nil
}
