package node

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/ops/status"
)

const (
	usageFile = "usage.json"
	saveEvery = time.Minute
	// gatheredHosts is how many hosts each node reports apart, and maxHosts how many a caller gets.
	gatheredHosts, maxHosts = 100, 1000
)

// usage is the figures that outlive a restart. They are only figures, so a file that
// can't be read or written never stops the node.
type usage struct {
	Format  int                      `json:"format"`
	At      time.Time                `json:"at"`
	History map[string]status.Series `json:"history"`
	Uplink  uplink.Saved             `json:"uplink"`
}

func (n *Node) openUsage(context.Context) error {
	path := filepath.Join(n.cfg.DataDir, usageFile)
	var saved usage
	if data, err := os.ReadFile(path); err == nil && (json.Unmarshal(data, &saved) != nil || saved.Format != 1) {
		n.log.Warn("the saved figures can't be read, and start again from zero", "file", path)
		saved = usage{}
	}
	n.uplink = uplink.New(!n.cfg.NoHostStats, saved.Uplink)
	n.history.Restore(saved.History, time.Since(saved.At))
	save := func() {
		data, _ := json.Marshal(usage{1, time.Now(), n.history.Save(), n.uplink.Save()}) // Numbers and strings can't fail.
		if err := atomicfile.Write(path, data, 0o600); err != nil {
			n.log.Debug("the figures weren't saved", "error", err)
		}
	}
	n.spawn(func(ctx context.Context) { wait.Every(ctx, saveEvery, save) })
	n.onStop(save)
	return nil
}

func (n *Node) startHosts(context.Context) error {
	gather := newGather(n, "hosts/1", func(context.Context, string) uplink.Figures { return n.uplink.Figures().Top(gatheredHosts) })
	n.hosts = func(ctx context.Context) uplink.Figures {
		parts := gather(ctx, "")
		figures := uplink.Merge(parts...)
		figures.MissingNodes = max(0, len(n.overlay.Known())+1-len(parts))
		return figures
	}
	n.admin.ReadPrivate("hosts", func(r *http.Request) (any, error) {
		top, err := strconv.Atoi(cmp.Or(r.FormValue("top"), "20"))
		if err != nil || top < 1 || top > maxHosts {
			return nil, admin.Errorf(http.StatusBadRequest, "top must be from 1 to %d", maxHosts)
		}
		figures := n.hosts(r.Context()).Top(top)
		figures.Advise(n.cured())
		return figures, nil
	})
	const help = "Bytes of bodies and tunnels that crossed the uplink, by direction."
	n.admin.Counter("uplink_bytes_total", help, func() float64 { return float64(n.uplink.Received.Load()) }, "direction", "received")
	n.admin.Counter("uplink_bytes_total", help, func() float64 { return float64(n.uplink.Sent.Load()) }, "direction", "sent")
	n.admin.Counter("uplink_tunnel_bytes_total", "The part of those that was in tunnels.", func() float64 { return float64(n.uplink.Tunnelled.Load()) })
	return nil
}

// cured tells which advice the node's settings already follow. A rule counts even if it is
// for only some of the host's paths, which is what the advice recommends.
func (n *Node) cured() uplink.Applied {
	cfg := n.current.Load()
	intercepted, _ := hostmatch.New(cfg.Intercept)
	ruled := func(host string, cures func(Rule) bool) bool {
		return slices.ContainsFunc(cfg.Rules, func(r Rule) bool {
			hosts, err := hostmatch.New([]string{r.Host})
			return cures(r) && r.Host != "" && err == nil && hosts.Match(host)
		})
	}
	return func(host, reason string) bool {
		switch httpcache.Reason(reason) {
		case uplink.Registry:
			return slices.ContainsFunc(n.upstreams.repos, func(r spec.Repo) bool {
				return slices.ContainsFunc(r.URLs, func(u *url.URL) bool { return uplink.Name(u.Host) == host })
			})
		case uplink.Tunnel:
			return intercepted.Match(host)
		case uplink.ClientDirectives:
			return ruled(host, func(r Rule) bool { return r.IgnoreClientDirectives })
		case httpcache.Credentials:
			return ruled(host, func(r Rule) bool { return r.ShareAuthorized })
		case httpcache.NoLifetime:
			return ruled(host, func(r Rule) bool { return r.Lifetime != "" })
		case httpcache.OneOff:
			return ruled(host, func(r Rule) bool { return len(r.DropQuery) > 0 })
		}
		return false
	}
}

func (n *Node) uplinkWarnings(ctx context.Context) []string {
	mirrors, _ := mirror.Parse(n.cfg.Mirror)
	figures := n.hosts(ctx)
	return figures.Warnings(mirrors.Origins(), n.current.Load().Preset, n.cured())
}
