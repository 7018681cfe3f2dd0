package main

import (
	"cmp"
	"context"
	"errors"
	"os"

	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/ops/datadir"
	"github.com/cobweb-proxy/cobweb/node"
)

// serviceDir is the data folder of the node that the Debian package runs.
const serviceDir = "/var/lib/cobweb"

// nodeFlags are the flags of every command that talks to a running node.
type nodeFlags struct {
	DataDir string `placeholder:"DIR" type:"path" help:"The node's data folder. Default: the user's, or else the system service's."`
	configFlag
}

func (f nodeFlags) client() (*admin.Client, error) {
	if f.DataDir == "" && f.Config != "" {
		file, err := f.load()
		if err != nil {
			return nil, err
		}
		var cfg node.Config
		if err := applySetting(file, flagsByName(settingsModel(&cfg))["data-dir"]); err != nil {
			return nil, usageError{err}
		}
		f.DataDir = cfg.DataDir
	}
	client, err := admin.Find(cmp.Or(f.DataDir, datadir.Default()))
	if f.DataDir == "" && errors.Is(err, admin.ErrNotRunning) {
		if _, missing := os.Stat(serviceDir); missing == nil {
			return admin.Find(serviceDir)
		}
	}
	return client, err
}

// Get finds the node, and calls one of its routes that read.
func (f nodeFlags) Get(ctx context.Context, route string, out any) error {
	client, err := f.client()
	if err != nil {
		return err
	}
	return client.Get(ctx, route, out)
}

// Post is Get for a route that changes something.
func (f nodeFlags) Post(ctx context.Context, route string, in, out any) error {
	client, err := f.client()
	if err != nil {
		return err
	}
	return client.Post(ctx, route, in, out)
}
