package node

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
	"github.com/cobweb-proxy/cobweb/internal/edge/alias"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/credential"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/router"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/setup"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// Repo is a repository of images, packages or models that the node serves.
type Repo = spec.Table

// upstreams are the origins that the operator has named.
type upstreams struct {
	mirrors mirror.Table
	aliases alias.Table
	repos   []spec.Repo
}

func parseUpstreams(c Config) (u upstreams, err error) {
	var mirrorErr, aliasErr error
	u.mirrors, mirrorErr = mirror.Parse(c.Mirror)
	u.aliases, aliasErr = alias.Parse(c.Alias)
	u.repos, err = spec.Parse(c.Repo, c.Repos)
	return u, cmp.Or(mirrorErr, aliasErr, err)
}

func checkRepos(c Config) error {
	u, err := parseUpstreams(c)
	for _, r := range u.repos {
		err = cmp.Or(err, r.CheckMirrors(u.mirrors), new(credential.File).Load(r.Credentials))
	}
	return err
}

// pools lists the URLs of each mirror, alias and repository.
func (u upstreams) pools() (pools [][]*url.URL) {
	for _, m := range u.mirrors {
		pools = append(pools, append([]*url.URL{m.Origin}, m.Spares...))
	}
	for _, a := range u.aliases {
		pools = append(pools, a.URLs)
	}
	for _, r := range u.repos {
		pools = append(pools, r.URLs)
	}
	return pools
}

// admitUpstreams lets the named origins be fetched, even at private addresses.
func (n *Node) admitUpstreams(context.Context) (err error) {
	if n.upstreams, err = parseUpstreams(n.cfg); err != nil {
		return err
	}
	return n.origin.SetMirrors(slices.Concat(n.upstreams.pools()...))
}

func (n *Node) startRepos(context.Context) error {
	cfg := &repo.Config{
		Engine: n.engine, Store: n.store, Purger: n.purger, Keys: credential.NewKeyring(n.overlay.DeriveKey),
		Offline: n.cfg.Offline, GrantLifetime: cmp.Or(n.seams.GrantLifetime, repo.GrantLifetime), Log: n.log,
	}
	n.repos = router.New(cfg, n.upstreams.repos)
	n.onReload(func(Config) error { return n.repos.LoadCredentials() })
	n.admin.Read("setup", n.recipes)
	return n.repos.LoadCredentials()
}

// namedPrefixes begin the keys of what the repositories keep for a URL, or below it.
func (n *Node) namedPrefixes(typed typedURL, below bool) (prefixes []string) {
	if len(n.upstreams.repos) == 0 {
		return nil
	}
	for _, u := range append([]*url.URL{typed.objects[0]}, typed.filed...) { // An index can link to any host.
		prefixes = append(prefixes, object.NamedPrefix(u, below))
	}
	slices.Sort(prefixes)
	return slices.Compact(prefixes)
}

// startFindingStored returns a search of the cluster for the named object that holds a
// repository's URL. Its key can't be worked out, since it depends on who asked.
func (n *Node) startFindingStored() func(context.Context, typedURL) *url.URL {
	gather := newGather(n, "explain-repo/1", func(ctx context.Context, prefixes string) repo.Stored {
		return repo.Largest(ctx, n.store, strings.Fields(prefixes))
	})
	return func(ctx context.Context, typed typedURL) *url.URL {
		if len(typed.filed) == 0 {
			return nil
		}
		var largest repo.Stored
		for _, s := range gather(ctx, strings.Join(n.namedPrefixes(typed, false), " ")) {
			if largest.Key == "" || s.Size > largest.Size {
				largest = s
			}
		}
		if u, err := url.Parse(largest.Key); err == nil && object.IsNamed(u.Scheme) {
			return u
		}
		return nil
	}
}

// warmRepo warms what a repository keeps: a name, for which typed is empty, or a URL.
func (n *Node) warmRepo(ctx context.Context, req warm.Request, typed typedURL) (_ warm.Result, ok bool) {
	switch {
	case typed.objects == nil:
		return n.repos.Warm(ctx, req)
	case typed.atRepo != nil:
		return n.repos.WarmURL(ctx, req, typed.atRepo, true)
	case typed.filed != nil:
		return n.repos.WarmURL(ctx, req, typed.objects[0], false)
	}
	return warm.Result{}, false
}

// plainHost is all that may go into a recipe, which is pasted into shells and files.
var plainHost = regexp.MustCompile(`^([\w.-]+|\[[0-9A-Fa-f:.]+\])(:\d+)?$`)

func (n *Node) recipes(r *http.Request) (any, error) {
	query := r.URL.Query()
	u, err := mirror.ParseOrigin(cmp.Or(query.Get("url"), "http://"+n.clientAddress()))
	if err != nil || u.Path != "" || !plainHost.MatchString(u.Host) {
		return nil, admin.Refuse(errors.New("write the node's URL with no path, like http://cache.example.org:8888"))
	}
	recipes := setup.Node{URL: u, Repos: n.upstreams.repos, Mirrors: n.upstreams.mirrors, Name: query.Get("name")}.Recipes()
	return map[string]any{"recipes": recipes}, nil
}

// clientAddress is where clients most likely reach the node.
func (n *Node) clientAddress() string {
	host, port, _ := net.SplitHostPort(n.addrs.Proxy)
	if serve := n.current.Load().ServeAddress; len(serve) > 0 {
		host = serve[0].String()
	} else if addr, err := netip.ParseAddr(host); err == nil && addr.IsUnspecified() {
		host, _ = os.Hostname()
	}
	return net.JoinHostPort(host, port)
}
