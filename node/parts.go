package node

import (
	"context"
	"log/slog"
	"net"
	"os"
	"regexp"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/ops/dashboard"
	"github.com/cobweb-proxy/cobweb/internal/ops/datadir"
)

func (n *Node) openLog() {
	setLevel := func(c Config) error { return n.level.UnmarshalText([]byte(c.LogLevel)) }
	_ = setLevel(n.cfg) // Checked.
	n.onReload(setLevel)
	switch options := (&slog.HandlerOptions{Level: &n.level}); {
	case n.cfg.Logger != nil:
		n.log = n.cfg.Logger
	case n.cfg.LogFormat == "json":
		n.log = slog.New(slog.NewJSONHandler(os.Stderr, options))
	default:
		n.log = slog.New(slog.NewTextHandler(os.Stderr, options))
	}
}

func (n *Node) openDataDir(context.Context) error {
	lock, err := datadir.Lock(n.cfg.DataDir)
	if err != nil {
		return err
	}
	n.onStop(func() { _ = lock.Close() })
	// A node that was killed left its addresses behind.
	admin.Withdraw(n.cfg.DataDir)
	n.onStop(func() { admin.Withdraw(n.cfg.DataDir) })
	given := n.cfg
	n.current.Store(&given)
	if n.cfg.Name == "" {
		suffix, err := datadir.Suffix(n.cfg.DataDir)
		host, _ := os.Hostname()
		n.cfg.Name = defaultName(host, suffix)
		return err
	}
	return nil
}

// defaultName has a suffix because machines cloned from one image share a host
// name, and a node that finds its own name in Via takes the request for a loop.
func defaultName(host, suffix string) string {
	host, _, _ = strings.Cut(host, ".")
	host = regexp.MustCompile(`[^A-Za-z0-9_-]`).ReplaceAllString(host[:min(len(host), 40)], "")
	if !validName.MatchString(host) {
		host = "node" + host
	}
	return host + "-" + suffix
}

func (n *Node) startAdmin(context.Context) (err error) {
	host, _ := os.Hostname()
	listenHost, _, _ := net.SplitHostPort(n.cfg.AdminListen)
	n.admin, err = admin.New(admin.Config{
		Dir:   n.cfg.DataDir,
		Hosts: append([]string{host, listenHost}, n.cfg.AdminHost...),
		Ready: n.ready,
		Pages: dashboard.Handler(),
		Pprof: n.cfg.Pprof,
		Log:   n.log,
	})
	if err != nil {
		return err
	}
	l, err := n.listen("--admin-listen", n.cfg.AdminListen)
	if err != nil {
		return err
	}
	n.addrs.Admin = l.Addr().String()
	n.spawn(func(ctx context.Context) {
		defer context.AfterFunc(ctx, func() { _ = n.admin.Close() })()
		if err := n.admin.Serve(l); err != nil {
			n.log.Error("the admin port failed", "error", err)
		}
	})
	return nil
}

func (n *Node) startOrigin(context.Context) error {
	cfg, err := originConfig(n.cfg)
	if err != nil {
		return err
	}
	cfg.Forbidden, cfg.Uplink = n.forbidden.ports, n.uplink
	if n.seams.Origin != nil {
		n.seams.Origin(&cfg)
	}
	if n.origin, err = origin.New(cfg); err != nil {
		return err
	}
	n.onStop(n.origin.Close)
	n.onReload(func(c Config) error {
		n.origin.SetAllow(c.AllowOrigin)
		return nil
	})
	return nil
}
