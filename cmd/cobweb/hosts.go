package main

import (
	"context"
	"fmt"

	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
)

type hostsCmd struct {
	Top int `env:"-" placeholder:"N" default:"20" help:"How many of the costliest hosts to list."`
	reportFlags
	nodeFlags
}

func (*hostsCmd) Help() string {
	return `Adds up every node's figures for the last one to two weeks, tunnels and uploads included. For the hosts that cost most it prints the setting that would cache them.

    cobweb hosts
    cobweb hosts --json | jq '.hosts[0]'`
}

func (c *hostsCmd) Run(ctx context.Context, out *console) error {
	return c.show(ctx, out, c.JSON, fmt.Sprint("hosts?top=", c.Top), &uplink.Figures{})
}
