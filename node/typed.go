package node

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/edge/directory"
	"github.com/cobweb-proxy/cobweb/internal/edge/gateway"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// waysIn is what tells the URL that a client uses from the origin's.
type waysIn struct {
	mirrors   mirror.Table
	gateway   *gateway.Gateway // nil without one
	directory *directory.Directory
}

// typedURL is what a URL that an operator typed stands for.
type typedURL struct {
	// objects are the origin's URLs that it may mean, the likeliest first.
	objects []*url.URL
	// filed are the URLs that a repository stores it under, and atRepo is the URL itself if
	// that is a repository's at a node.
	filed  []*url.URL
	atRepo *url.URL
	// hint says what to type if it was a mirror's URL after all.
	hint string
}

// readURL reads the URL of an origin, a mirror, a repository or the gateway. Its error is a 400.
func (n *Node) readURL(ctx context.Context, given string) (t typedURL, err error) {
	text, _, _ := strings.Cut(strings.TrimSpace(given), "#")
	u, err := rawurl.Parse(text)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return t, admin.Errorf(http.StatusBadRequest, "%.200q is not a whole URL: write it like http://example.org/path", given)
	}
	ways := n.waysIn.Load()
	if ways == nil {
		return t, admin.Errorf(http.StatusServiceUnavailable, "the node is starting: try again in a moment")
	}
	m, mirrored := ways.mirrors.Match(u.Host, rawurl.Escaped(u)), u
	if m != nil && rawurl.Escaped(u) == m.Prefix { // Its clients are redirected to the folder.
		mirrored = rawurl.WithPath(u, m.Prefix+"/")
	}
	if to := n.upstreams.aliases.Resolve(u); to != nil {
		t.add(to)
	}
	if t.filed = n.repos.Filed(u, false); (m == nil || m.Host == "") && n.repos.Covers(u.EscapedPath()) {
		if ours, _ := n.leadsToNode(ctx, ways.directory, u); ours {
			t.filed, t.atRepo = n.repos.Filed(u, true), u
		}
	}
	switch {
	case t.atRepo != nil && len(t.filed) > 0:
		t.add(t.filed[0])
	case ways.gateway != nil && ways.gateway.Matches(u.Host):
		target, ok := ways.gateway.Origin(u)
		if !ok {
			return t, admin.Errorf(http.StatusBadRequest, "%.200q names no site: the gateway's URLs are like http://HOST.%s/", given, ways.gateway.Domain())
		}
		t.add(target)
	case len(ways.mirrors) == 0 || ways.mirrors.Covers(u):
		t.add(u)
	case m != nil && m.Host != "":
		t.add(m.Target(mirrored))
		t.add(u) // A client of the forward proxy gets the site that has this name.
	default:
		switch ours, known := n.leadsToNode(ctx, ways.directory, u); {
		case ours && m != nil:
			if t.add(m.Target(mirrored)); !known {
				t.add(u)
			}
		case ours && known:
			return t, admin.Errorf(http.StatusBadRequest, "%.200q is at a node, but under no --mirror: give a mirror's URL, or the origin's", given)
		default:
			if t.add(u); m != nil {
				t.hint = "If clients reach a mirror at that URL, through a load balancer or NAT, give the origin's: " + rawurl.String(m.Target(mirrored))
			}
		}
	}
	return t, nil
}

// add lists the spellings in which clients send a URL. Most escape what isn't ASCII,
// some escape all that they should, and a few nothing.
func (t *typedURL) add(u *url.URL) {
	for _, spelt := range []*url.URL{rawurl.ASCII(u), rawurl.WithPath(u, rawurl.Escaped(u)), u} {
		if !slices.ContainsFunc(t.objects, func(known *url.URL) bool { return rawurl.String(known) == rawurl.String(spelt) }) {
			t.objects = append(t.objects, spelt)
		}
	}
}

// leadsToNode reports whether a URL's host and port are those of a node's clients. For
// a name that doesn't resolve here, the port alone makes a guess.
func (n *Node) leadsToNode(ctx context.Context, nodes *directory.Directory, u *url.URL) (leads, known bool) {
	port, _ := strconv.ParseUint(cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme]), 10, 16)
	ours := nodes.AddrsAt(uint16(port))
	if len(ours) == 0 {
		return false, true
	}
	addrs, err := n.origin.Resolve(ctx, u.Hostname())
	if err != nil {
		return port != 80 && port != 443, false
	}
	return slices.ContainsFunc(addrs, func(a netip.Addr) bool { return a.IsUnspecified() || slices.Contains(ours, a.Unmap()) }), true
}
