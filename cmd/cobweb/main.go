// Command cobweb runs a node of a cooperative HTTP cache, and talks to one.
//
// Some company CAs issue certificates with negative serial numbers, which browsers accept.
//
//go:debug x509negativeserial=1
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"
	"github.com/willabides/kongplete"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/node"
)

// The exit codes, which scripts rely on.
const (
	exitFailed      = 1
	exitUsage       = 2
	exitNotRunning  = 3
	exitInterrupted = 130
)

// usageError is a mistake in the command line or the settings, which running
// the command again won't cure.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks the command to stop; a second ends the process.
	context.AfterFunc(ctx, stop)
	os.Exit(execute(ctx, os.Args[1:], &console{In: os.Stdin, Out: os.Stdout, Err: os.Stderr}))
}

func execute(ctx context.Context, args []string, out *console) int {
	err := dispatch(ctx, args, out)
	if err == nil {
		return 0
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return exitInterrupted
	}
	fmt.Fprintln(out.Err, "cobweb:", plain.Text(strings.ReplaceAll(strings.TrimSpace(err.Error()), "\n", "; ")))
	if _, ok := errors.AsType[usageError](err); ok {
		return exitUsage
	}
	if errors.Is(err, admin.ErrNotRunning) {
		return exitNotRunning
	}
	return exitFailed
}

func dispatch(ctx context.Context, args []string, out *console) error {
	parser := newParser(&cli{}, out)
	kongplete.Complete(parser)
	args = respell(args)
	parsed, err := parser.Parse(args)
	if err != nil {
		return usageError{explainMistake(err, args)}
	}
	parsed.BindTo(ctx, (*context.Context)(nil))
	return parsed.Run(out)
}

// explainMistake adds the cure to a parser's error, or else where to look it up.
func explainMistake(err error, args []string) error {
	command, path := "", "cobweb"
	if mistake, ok := errors.AsType[*kong.ParseError](err); ok && mistake.Context.Selected() != nil {
		command, path = mistake.Context.Selected().Name, mistake.Context.Selected().FullPath()
	}
	text := token.ReplaceAllString(err.Error(), "TOKEN")
	settings := flagsByName(settingsModel(&node.Config{}))
	if cure := cureFor(args, command, func(name string) bool { return name == "config" || settings[name] != nil }); cure != "" {
		text, _, _ = strings.Cut(text, ", did you mean")
		return fmt.Errorf("%s: %s", text, cure)
	}
	return fmt.Errorf("%s (see `%s --help`)", text, path)
}
