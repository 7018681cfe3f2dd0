package main

import (
	"context"
	"io"

	"github.com/cobweb-proxy/cobweb/internal/edge/ca"
)

type caCmd struct {
	nodeFlags
	reportFlags
}

func (*caCmd) Help() string {
	return `Clients need this certificate for the hosts listed with --intercept. A client that trusts it can be shown any HTTPS site by whoever holds the cluster's secret, so give it to single tools rather than to the whole system where you can.

    cobweb ca > cobweb.crt
    curl --proxy http://127.0.0.1:8888 --cacert cobweb.crt https://example.org/`
}

func (c *caCmd) Run(ctx context.Context, out *console) error {
	var cert ca.Description
	if err := c.Get(ctx, "ca", &cert); err != nil {
		return err
	}
	if c.JSON {
		return out.json(cert)
	}
	_, err := io.WriteString(out.Out, cert.PEM)
	return err
}
