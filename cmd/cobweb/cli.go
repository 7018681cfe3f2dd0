package main

import "github.com/alecthomas/kong"

// cli is the table of commands. Each lives in the file of its name.
type cli struct {
	Version kong.VersionFlag `env:"-" help:"Print the version and exit."`

	Run       runCmd       `cmd:"" group:"Run a node" help:"Run a node."`
	Invite    inviteCmd    `cmd:"" group:"Run a node" help:"Print the token that lets another node join."`
	Status    statusCmd    `cmd:"" group:"Run a node" help:"Show a node's peers, store and traffic."`
	Dashboard dashboardCmd `cmd:"" group:"Run a node" help:"Print a link to the dashboard, with the admin token."`
	Doctor    doctorCmd    `cmd:"" group:"Run a node" help:"Check ports, peers, clocks, disk and settings, and say what to do."`
	Rekey     rekeyCmd     `cmd:"" group:"Run a node" help:"Change the cluster's secret, to shut a node out."`
	Retire    retireCmd    `cmd:"" group:"Run a node" help:"Hand all objects to the other nodes, and leave the cluster."`

	Hosts   hostsCmd   `cmd:"" group:"Manage the cache" help:"Show which hosts use the uplink, and what would cache them."`
	Ls      lsCmd      `cmd:"" group:"Manage the cache" help:"List what the cluster stores."`
	Explain explainCmd `cmd:"" group:"Manage the cache" help:"Show a URL's route, home, level and holders, and why it is or isn't cached."`
	Purge   purgeCmd   `cmd:"" group:"Manage the cache" help:"Remove a URL, or all under a prefix or with a tag, from every node."`
	Warm    warmCmd    `cmd:"" group:"Manage the cache" help:"Fetch URLs ahead of need."`
	Pin     pinCmd     `cmd:"" group:"Manage the cache" help:"Fetch URLs, and keep them until they are unpinned."`
	Unpin   unpinCmd   `cmd:"" group:"Manage the cache" help:"Let pinned URLs be evicted again."`

	Crawl crawlCmd `cmd:"" group:"Push a site" help:"Print the link graph of a site, as SiteMap XML."`
	Plan  planCmd  `cmd:"" group:"Push a site" help:"Show what a site policy would place where."`
	Site  siteCmd  `cmd:"" group:"Push a site" help:"Put sites under a policy on the live cluster: add, list, remove."`

	Emulate     emulateCmd     `cmd:"" group:"Compare policies" help:"Compare the policies on real nodes on this machine."`
	Simulate    simulateCmd    `cmd:"" group:"Compare policies" help:"Compare the policies in simulated time, on up to thousands of nodes."`
	EmulateNode emulateNodeCmd `cmd:"" hidden:""`

	Setup      setupCmd      `cmd:"" group:"Set up" help:"Print the settings that point a client, such as containerd or pip, at this node."`
	Config     configCmd     `cmd:"" group:"Set up" help:"Check or print the settings."`
	Secret     secretCmd     `cmd:"" group:"Set up" help:"Make a secret file, for nodes that all get the same settings."`
	CA         caCmd         `cmd:"" name:"ca" group:"Set up" help:"Print the certificate that clients must trust for --intercept."`
	Certify    certifyCmd    `cmd:"" group:"Set up" help:"Make or hand on the key of a cluster with several owners."`
	Completion completionCmd `cmd:"" group:"Set up" help:"Print the script that completes commands in your shell."`
}
