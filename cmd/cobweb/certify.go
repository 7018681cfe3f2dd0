package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/cache/certify"
)

type certifyCmd struct {
	Setup   certifySetupCmd   `cmd:"" help:"Make the certifiers' key, together with the other certifiers."`
	Replace certifyReplaceCmd `cmd:"" help:"Hand the pinned key to another set of certifiers."`
}

type ceremonyFlags struct {
	Certifiers []string `arg:"" name:"node" help:"Every certifier, this node included, by name or ID."`
	Threshold  int      `env:"-" placeholder:"T" help:"How many of them must agree on an object. Default: more than half."`
	reportFlags
	nodeFlags
}

type certifySetupCmd struct{ ceremonyFlags }

func (*certifySetupCmd) Help() string {
	return `The operator of each certifier runs the same command. It waits for the others, then prints the public key. Compare the keys, and start every node of the cluster with --certify-key KEY.

    cobweb certify setup --threshold 3 north south east west centre`
}

func (c *certifySetupCmd) Run(ctx context.Context, out *console) error {
	return c.hold(ctx, out, false)
}

type certifyReplaceCmd struct{ ceremonyFlags }

func (*certifyReplaceCmd) Help() string {
	return `Name the whole new set, and run the same command on each of its members. At least the old threshold of certifiers must stay. Those that leave needn't be up, and the public key doesn't change.

    cobweb certify replace --threshold 3 north south east west harbour`
}

func (c *certifyReplaceCmd) Run(ctx context.Context, out *console) error {
	return c.hold(ctx, out, true)
}

func (c *ceremonyFlags) hold(ctx context.Context, out *console, replace bool) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	stream, err := client.Stream(ctx, "certify", certify.Request{Certifiers: c.Certifiers, Threshold: c.Threshold, Replace: replace})
	if err != nil {
		return err
	}
	defer stream.Close()
	for lines := json.NewDecoder(stream); ; {
		var p certify.Progress
		switch err := lines.Decode(&p); {
		case err != nil:
			return fmt.Errorf("the node stopped answering: %w", err)
		case p.Error != "":
			return errors.New(p.Error)
		case p.Key == "":
			_, _ = fmt.Fprintf(out.Err, "Waiting for the same command on: %s\n", plain.Text(strings.Join(p.Waiting, ", ")))
			continue
		case c.JSON:
			return out.json(p)
		}
		for _, m := range p.Certifiers {
			_, _ = fmt.Fprintf(out.Err, "Certifier %s is %s\n", plain.Text(m.Name), plain.Text(m.ID))
		}
		_, err = fmt.Fprintln(out.Out, p.Key)
		return err
	}
}
