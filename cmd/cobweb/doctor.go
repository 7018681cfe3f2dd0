package main

import (
	"context"
	"errors"

	"github.com/alecthomas/kong"

	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/ops/doctor"
)

type doctorCmd struct {
	reportFlags
	settingsFlags
}

func (*doctorCmd) Help() string {
	return `With a node running, checks its access, disk and settings, its peers in both directions, and their clocks. With none, checks that one could start, given the same flags as run. Exits with 1 if a check fails, and with 0 on warnings.

    cobweb doctor
    cobweb doctor --config /etc/cobweb/cobweb.toml`
}

func (c *doctorCmd) Run(ctx context.Context, parsed *kong.Context, out *console) error {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	var report doctor.Report
	cfg, wrong := c.resolve(parsed)
	if wrong != nil {
		report.Add("settings", doctor.Failure, "%v", wrong)
	}
	var running doctor.Report
	client, err := nodeFlags{DataDir: c.Settings.DataDir, configFlag: c.configFlag}.client()
	if err == nil {
		err = client.Post(ctx, "doctor", nil, &running)
	}
	switch {
	case err == nil:
		report.Running, report.Findings = true, append(report.Findings, running.Findings...)
	case wrong != nil:
	case errors.Is(err, admin.ErrNotRunning):
		report.Add("node", doctor.Warning, "%v", err)
		report.FreePorts(doctor.Port{Flag: "--listen", Addr: cfg.Listen}, doctor.Port{Flag: "--admin-listen", Addr: cfg.AdminListen},
			doctor.Port{Flag: "--peer-listen", Addr: cfg.PeerListen}, doctor.Port{Flag: "--tls-listen", Addr: cfg.TLSListen},
			doctor.Port{Flag: "--dns-listen", Addr: cfg.DNSListen})
		report.Exposure(cfg.Listen, cfg.AdminListen, cfg.Public || len(cfg.AllowClient) > 0)
		report.Disk(cfg.DataDir, -1, int64(cfg.Disk))
	default:
		report.Add("node", doctor.Failure, "%v", err)
	}
	if err := out.print(c.JSON, &report); err != nil || !report.Failed() {
		return err
	}
	return errors.New("a check failed")
}
