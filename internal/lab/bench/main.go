//go:build linux

// Command bench measures Cobweb beside Squid, Varnish, nginx and Traffic Server on this
// machine, over loopback, and prints Markdown. The servers get one core; the load and the
// origin get another. scripts/bench.sh builds and runs it, and
// docs/performance.md describes the scenarios.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
)

type options struct {
	Scenarios []string      `arg:"" optional:"" name:"scenario" help:"Names or patterns, such as hit-1k or 'disk-*'. Default: all but scan. There are: ${scenarios}."`
	Subjects  []string      `placeholder:"NAME" help:"Names or patterns, separated by commas. Default: all. There are: ${subjects}."`
	Duration  time.Duration `default:"1s" help:"Length of one run, in whole seconds."`
	Rounds    int           `default:"3" help:"Runs of each subject. The subjects take turns, and medians are reported."`
	Binary    string        `default:"bin/cobweb" type:"path" help:"The cobweb binary."`
	Against   string        `placeholder:"FILE" type:"path" help:"Another cobweb binary, such as the last release's, that peer-cost measures too."`
	Flag      []string      `sep:"none" placeholder:"FLAG" help:"Another flag for 'cobweb run', as in --flag=--policy=alone."`
	Profile   string        `placeholder:"DIR" type:"path" help:"Write CPU and heap profiles of Cobweb for each scenario here, from one more run."`
	Awake     bool          `help:"Have idle cores poll instead of sleeping, and wake free memory before peer-cost writes to it, for steadier figures in a virtual machine. Needs root."`
	ScanURLs  int           `name:"scan-urls" default:"5000000" help:"Distinct URLs in the scan."`
	ScanConns int           `name:"scan-connections" default:"10000" help:"Open connections in the scan."`

	// ServerCPU is set when the command restarts itself on the load's core.
	ServerCPU int `name:"server-cpu" hidden:"" default:"-1"`
	// BareStream makes this process the two ends of a libp2p stream.
	BareStream bool `hidden:""`
}

func main() {
	var o options
	parsed := kong.Parse(&o, kong.Name("bench.sh"),
		kong.Description("Measure Cobweb beside Squid, Varnish, nginx and Traffic Server."),
		kong.Vars{"scenarios": strings.Join(scenarioNames(), ", "), "subjects": strings.Join(subjectNames(), ", ")})
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	err := run(ctx, o)
	stop()
	parsed.FatalIfErrorf(err)
}

func run(ctx context.Context, o options) error {
	if o.BareStream {
		return printBareStream(ctx, o.Duration)
	}
	if o.Duration < time.Second || o.Duration%time.Second != 0 || o.Rounds < 1 || o.ScanURLs < 1 || o.ScanConns < 1 {
		return errors.New("--duration takes whole seconds, and the counts must be at least 1")
	}
	var err error
	if len(o.Scenarios) == 0 {
		o.Scenarios = slices.DeleteFunc(scenarioNames(), func(name string) bool { return name == scanName })
	}
	if o.Scenarios, err = pick("scenario", scenarioNames(), o.Scenarios); err != nil {
		return err
	}
	if o.Subjects, err = pick("subject", subjectNames(), o.Subjects); err != nil {
		return err
	}
	if o.ServerCPU < 0 {
		return restartPinned()
	}
	if o.Awake {
		request, err := keepCoresAwake()
		if err != nil {
			return err
		}
		defer request.Close()
	}
	r, err := newRig(ctx, o)
	if err != nil {
		return err
	}
	defer r.close()
	return r.runAll()
}

// pick returns the names that match any pattern, or all of them without patterns.
func pick(kind string, names, patterns []string) ([]string, error) {
	if len(patterns) == 0 {
		return names, nil
	}
	wanted := map[string]bool{}
	for _, pattern := range patterns {
		found := false
		for _, name := range names {
			if matched, _ := path.Match(pattern, name); matched {
				wanted[name], found = true, true
			}
		}
		if !found {
			return nil, fmt.Errorf("no %s is called %q; choose from %s", kind, pattern, strings.Join(names, ", "))
		}
	}
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !wanted[name] }), nil
}

// runAll goes on after a failure, so that one broken subject costs only its rows.
func (r *rig) runAll() error {
	began := time.Now()
	r.printSetup()
	var failures []error
	var table comparison
	for _, sc := range scenarios() {
		if slices.Contains(r.Scenarios, sc.name) && r.ctx.Err() == nil {
			failures = append(failures, r.compare(sc, &table))
		}
	}
	for _, st := range studies() {
		if slices.Contains(r.Scenarios, st.name) && r.ctx.Err() == nil {
			if err := st.run(r); err != nil {
				failures = append(failures, fmt.Errorf("%s: %w", st.name, err))
			}
		}
	}
	if r.ctx.Err() != nil {
		return errors.New("interrupted")
	}
	fmt.Printf("\nTook %s.\n", time.Since(began).Round(time.Second))
	return errors.Join(failures...)
}
