package main

import "github.com/alecthomas/kong"

// cli is the table of commands. Each lives in the file of its name.
type cli struct {
	Version kong.VersionFlag `env:"-" help:"Print the version and exit."`

	Run    runCmd    `cmd:"" group:"Run a node" help:"Run a node."`
	Invite inviteCmd `cmd:"" group:"Run a node" help:"Print the token that lets another node join."`

	Config     configCmd     `cmd:"" group:"Set up" help:"Check or print the settings."`
	Completion completionCmd `cmd:"" group:"Set up" help:"Print the script that completes commands in your shell."`
}
