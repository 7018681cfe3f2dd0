package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cobweb-proxy/cobweb/internal/mesh/secretfile"
)

type secretCmd struct {
	File string `arg:"" type:"path" help:"The file to make."`
}

func (*secretCmd) Help() string {
	return `Only you can read the new file. One that exists is checked, and never replaced, so a script may run this every time. Give each node a copy.

    cobweb secret cobweb.secret
    cobweb run --secret-file cobweb.secret --discover lan`
}

func (c *secretCmd) Run(out *console) error {
	err := secretfile.Create(c.File)
	if errors.Is(err, fs.ErrExist) {
		if _, err = secretfile.Read(c.File); err == nil {
			_, _ = fmt.Fprintln(out.Err, "The file holds a good secret already, and is unchanged.")
		}
	}
	return err
}
