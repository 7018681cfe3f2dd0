package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/cobweb-proxy/cobweb/internal/ops/process"
	"github.com/cobweb-proxy/cobweb/node"
)

type runCmd struct {
	settingsFlags
}

func (*runCmd) Help() string {
	return `Alone, a node is a cluster of one. After its first start it rejoins its peers by itself.

    cobweb run
    cobweb run --join TOKEN
    cobweb run --secret-file cobweb.secret --discover lan
    cobweb run --listen :8888 --allow-client 192.168.1.0/24 --disk 200GiB
    cobweb run --mirror /debian=http://deb.example.org/debian --preset apt
    cobweb run --config /etc/cobweb/cobweb.toml

SIGTERM or Ctrl-C finishes the requests in progress and hands objects over; a second one stops at once. SIGHUP reloads the access and host rules, and reopens the access log.`
}

func (c *runCmd) Run(ctx context.Context, parsed *kong.Context) error {
	// Caught from the first moment: unhandled, SIGHUP would end the process.
	hangup := make(chan os.Signal, 1)
	signal.Notify(hangup, syscall.SIGHUP)
	defer signal.Stop(hangup)

	cfg, err := c.resolve(parsed)
	if err != nil {
		return err
	}
	container := process.ContainerMemory()
	if fits := node.Size(container.Fit(int64(cfg.Memory))); fits < cfg.Memory {
		earlyLog(cfg).Info("--memory is lowered to fit the container", "asked", cfg.Memory.String(), "used", fits.String(), "limit", node.Size(container).String())
		cfg.Memory = fits
	}
	defer process.BoundMemory(int64(cfg.Memory), container)()
	if !cfg.Pprof {
		runtime.MemProfileRate = 0 // Nobody could read the samples.
	}
	n, err := node.Start(ctx, cfg)
	if err != nil {
		return err
	}
	process.Notify("READY=1")
	for {
		select {
		case <-hangup:
			// The node logs the outcome, and keeps its settings if these are wrong.
			_ = n.Reload(func() (node.Config, error) {
				next, err := c.read(parsed)
				next.Memory = node.Size(container.Fit(int64(next.Memory)))
				return next, err
			})
		case <-n.Retired():
			process.Notify("STOPPING=1")
			return n.Shutdown(context.WithoutCancel(ctx))
		case <-ctx.Done():
			process.Notify("STOPPING=1")
			return n.Shutdown(context.WithoutCancel(ctx))
		}
	}
}

// earlyLog writes as the node will, before there is one.
func earlyLog(cfg node.Config) *slog.Logger {
	if cfg.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, nil))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, nil))
}
