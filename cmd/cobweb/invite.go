package main

import (
	"context"
	"fmt"
)

type inviteCmd struct {
	nodeFlags
}

func (*inviteCmd) Help() string {
	return `The token holds the cluster's secret and this node's addresses. Whoever has it can join and read all that is cached, so pass it on as you would a password.

    cobweb invite               on a member
    cobweb run --join TOKEN     on the new machine`
}

func (c *inviteCmd) Run(ctx context.Context, out *console) error {
	var reply struct {
		Invite string `json:"invite"`
	}
	if err := c.Post(ctx, "invite", nil, &reply); err != nil {
		return err
	}
	_, err := fmt.Fprintln(out.Out, reply.Invite)
	return err
}
