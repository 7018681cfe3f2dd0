package main

import (
	"encoding/json"
	"io"
)

// console is a command's standard input, output and error.
type console struct {
	In       io.Reader
	Out, Err io.Writer
}

func (c *console) json(v any) error {
	e := json.NewEncoder(c.Out)
	e.SetIndent("", "  ")
	return e.Encode(v)
}

// reportFlags are the flags of every command that reports something.
type reportFlags struct {
	JSON bool `help:"Print JSON."`
}
