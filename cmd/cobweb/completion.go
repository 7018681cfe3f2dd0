package main

import "fmt"

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

func (*completionCmd) Help() string {
	return `Add one of these to your shell's start-up file:

    source <(cobweb completion bash)
    source <(cobweb completion zsh)
    cobweb completion fish | source`
}

// Each script has the shell call cobweb itself, with the line in COMP_LINE.
func (c *completionCmd) Run(out *console) error {
	script := "complete -o default -C cobweb cobweb"
	switch c.Shell {
	case "zsh":
		script = "autoload -U +X compinit bashcompinit\n(( $+functions[compdef] )) || compinit\nbashcompinit\n" + script
	case "fish":
		script = "complete -c cobweb -a '(env COMP_LINE=(commandline -cp) cobweb)'"
	}
	_, err := fmt.Fprintln(out.Out, script)
	return err
}
