package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/overlay"
)

type rekeyCmd struct {
	nodeFlags
	reportFlags
	ShutOut []string `env:"-" placeholder:"NODE" help:"A node, by name or ID, that must not get the new secret."`
	Keep    []string `env:"-" placeholder:"NODE" help:"A node that is down now, and should get the new secret when it returns."`
}

func (*rekeyCmd) Help() string {
	return `Every node that is running gets the new secret, without a restart, unless it is named with --shut-out. Nodes that are down are shut out too, unless named with --keep. Earlier invites stop working, and the cluster's CA is replaced.

    cobweb rekey                         after an invite has leaked
    cobweb rekey --shut-out lab-7        remove a node for good
    cobweb rekey --keep laptop           spare one that is switched off`
}

func (c *rekeyCmd) Run(ctx context.Context, out *console) error {
	var result overlay.Rekeying
	if err := c.Post(ctx, "rekey", map[string][]string{"shut_out": c.ShutOut, "keep": c.Keep}, &result); err != nil {
		return err
	}
	if c.JSON {
		return out.json(result)
	}
	var text strings.Builder
	list := func(label string, names []string) {
		if len(names) > 0 {
			fmt.Fprintf(&text, "%s: %s\n", label, plain.Text(strings.Join(names, ", ")))
		}
	}
	list("Have the new secret", result.Changed)
	list("Will get it when they return", result.Pending)
	list("Shut out until they --join with a new invite", result.ShutOut)
	text.WriteString("Earlier invites no longer work. If you use --intercept without --ca-file, install the new \"cobweb ca\" on the clients.\n")
	_, err := fmt.Fprint(out.Out, text.String())
	return err
}
