// Package emulate runs a scenario on real nodes on this machine. Each policy
// gets a cluster and an origin of its own, over loopback with added delays.
// Clients use the nodes as proxies and check every body.
package emulate

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/base/progress"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/lab/scenario"
)

// Config describes an emulation.
type Config struct {
	*scenario.Scenario
	// NodeCommand starts a process that calls ServeNode on its standard input and
	// output. Without it, the nodes run in this process.
	NodeCommand []string
	// ServiceTime is what a node takes to answer a peer, one at a time. The first
	// node takes Slow times as long, if that is set.
	ServiceTime time.Duration
	Slow        float64
	// InTurn runs one policy at a time, even where they could run side by side.
	InTurn bool
	// Progress is told what is going on.
	Progress io.Writer
}

// Policies run side by side, and so under the same noise from the rest of the
// machine, as long as two cores carry them all with ease.
const (
	mostNodesAtOnce = 64
	mostRateAtOnce  = 1500
)

// stagger keeps clusters that run side by side from all being sent the same
// request at the same instant, and so from queueing behind each other.
const stagger = 217 * time.Millisecond

// Emulation is a finished emulation. The first policy's cluster runs until Close.
type Emulation struct {
	Report report.Report
	dir    string
	runs   []*run
}

// Run carries out an emulation. After an error nothing is left behind.
func Run(ctx context.Context, c Config) (*Emulation, error) {
	dir, err := os.MkdirTemp("", "cobweb-emulate-")
	if err != nil {
		return nil, fmt.Errorf("making a folder for the nodes: %w", err)
	}
	e := &Emulation{Report: c.Report(c.engine()), dir: dir}
	content := newContent(c.Workload)
	for i, policy := range c.Policies {
		e.runs = append(e.runs, newRun(&c, policy, content, filepath.Join(dir, strconv.Itoa(i+1))))
	}
	e.Report.Results = make([]report.Result, len(e.runs))
	atOnce := len(e.runs)
	rate := float64(c.Workload.Count) / c.Workload.Duration.Seconds()
	if c.InTurn || atOnce*c.Network.Nodes() > mostNodesAtOnce || float64(atOnce)*rate > mostRateAtOnce {
		atOnce = 1
	}
	// The first policy goes last, so that its cluster stays without disturbing any.
	for end := len(e.runs); end > 0; end -= atOnce {
		if err := e.runTogether(ctx, &c, end-atOnce, end); err != nil {
			e.Close()
			return nil, err
		}
	}
	for _, r := range e.runs {
		e.Report.Warnings = append(e.Report.Warnings, r.warnings()...)
	}
	return e, nil
}

func (c *Config) engine() string {
	if len(c.NodeCommand) > 0 {
		return "in separate processes"
	}
	return "in one process"
}

func (e *Emulation) runTogether(ctx context.Context, c *Config, from, to int) error {
	runs := e.runs[from:to]
	each := func(label string, steps int, do func(ctx context.Context, i int, step func()) error) error {
		bar := progress.New(c.Progress, label, int64(steps*len(runs)))
		defer bar.Done()
		group, ctx := errgroup.WithContext(ctx)
		for i := from; i < to; i++ {
			group.Go(func() error { return do(ctx, i, func() { bar.Add(1) }) })
		}
		return group.Wait()
	}
	subject := runs[0].policy.Name
	if len(runs) > 1 {
		subject = fmt.Sprintf("each of %d policies", len(runs))
	}
	_, _ = fmt.Fprintf(c.Progress, "Running %d nodes for %s, for %s.\n", c.Network.Nodes(), subject, c.Workload.Duration.Round(time.Second))
	err := each("Nodes", c.Network.Nodes(), func(ctx context.Context, i int, step func()) error { return e.runs[i].start(ctx, step) })
	if err != nil {
		return err
	}
	err = each("Requests", c.Workload.Count, func(ctx context.Context, i int, step func()) (err error) {
		sleep(ctx, time.Duration(i-from)*stagger)
		e.Report.Results[i], err = e.runs[i].measure(ctx, step)
		return err
	})
	for _, r := range e.runs[max(from, 1):to] {
		r.stop()
		_ = os.RemoveAll(r.dir)
	}
	return err
}

func (r *run) warnings() (warnings []string) {
	if fault := r.fault.Load(); fault != nil {
		warnings = append(warnings, fmt.Sprintf("under %s, the first request to fail was %v", r.policy.Name, *fault))
	}
	if share := 100 * r.late / r.Workload.Count; share >= 1 {
		warnings = append(warnings, fmt.Sprintf(
			"under %s, %d%% of the requests were sent late: the machine is too busy for these latencies to mean much, so lower --rate", r.policy.Name, share))
	}
	return warnings
}

// Failed reports whether any request got an error or wrong bytes.
func (e *Emulation) Failed() bool {
	return slices.ContainsFunc(e.Report.Results, func(r report.Result) bool { return r.Failed > 0 })
}

// Describe says how to reach the cluster that is still running.
func (e *Emulation) Describe(w io.Writer) {
	r := e.runs[0]
	_, _ = fmt.Fprintf(w, "\nThe %s cluster stays up until Ctrl-C.\n\n", r.policy.Name)
	for i := range r.members {
		m := r.members[i].Load()
		_, _ = fmt.Fprintf(w, "  %-7s proxy %s  dashboard http://%s/\n", nodeName(i), m.Proxy, m.Admin)
	}
	_, _ = fmt.Fprintf(w, "\n  curl --noproxy '' -I -x %s %s\n  cobweb explain --data-dir %s %[2]s\n", r.members[0].Load().Proxy, r.site.url(0), r.nodeDir(0))
}

// Close stops every node and deletes their data. Closing again does nothing.
func (e *Emulation) Close() {
	for _, r := range e.runs {
		r.stop()
	}
	_ = os.RemoveAll(e.dir)
}
