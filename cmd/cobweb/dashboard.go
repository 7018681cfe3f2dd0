package main

import (
	"context"
	"fmt"
)

type dashboardCmd struct {
	nodeFlags
}

func (*dashboardCmd) Help() string {
	return `The dashboard can be read without the token. This link holds it, so that the page can purge too: keep the link to yourself.

    xdg-open "$(cobweb dashboard)"`
}

func (c *dashboardCmd) Run(ctx context.Context, out *console) error {
	client, err := c.client()
	if err == nil {
		err = client.Get(ctx, "status", nil)
	}
	if err == nil {
		_, err = fmt.Fprintf(out.Out, "%s/#token=%s\n", client.URL(), client.Token)
	}
	return err
}
