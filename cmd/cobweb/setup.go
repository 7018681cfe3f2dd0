package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/edge/repo/setup"
)

type setupCmd struct {
	Client string `arg:"" enum:"containerd,docker,podman,skopeo,pip,uv,npm,go,hf,apt,dnf,maven" help:"One of: ${enum}."`
	URL    string `env:"-" placeholder:"URL" help:"Where clients reach the node. Default: its --listen address."`
	Name   string `env:"-" placeholder:"NAME" help:"Which repository, if the node has several of one kind."`
	reportFlags
	nodeFlags
}

func (*setupCmd) Help() string {
	return `The settings go to standard output, and the file that they belong in to standard error. No client needs a certificate.

    cobweb setup pip > ~/.config/pip/pip.conf
    cobweb setup containerd --url http://cache.example.org:8888
    eval "$(cobweb setup go)"`
}

func (c *setupCmd) Run(ctx context.Context, out *console) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	var reply struct{ Recipes []setup.Recipe }
	if err := client.Get(ctx, "setup?"+url.Values{"url": {c.URL}, "name": {c.Name}}.Encode(), &reply); err != nil {
		return err
	}
	name := strings.Replace(c.Client, "skopeo", "podman", 1)
	i := slices.IndexFunc(reply.Recipes, func(r setup.Recipe) bool { return r.Client == name })
	if i < 0 {
		return fmt.Errorf("the node has no settings for %s; upgrade it", c.Client)
	}
	r := reply.Recipes[i]
	if r.Missing != "" {
		return fmt.Errorf("this node serves nothing for %s: %s", c.Client, r.Missing)
	}
	if c.JSON {
		return out.json(r)
	}
	where := cmp.Or(strings.Join(r.Files, " and "), "your shell's profile")
	_, _ = fmt.Fprintln(out.Err, strings.TrimSpace("Add this to "+where+". "+r.Note))
	_, err = io.WriteString(out.Out, r.Text)
	return err
}
