//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/cobweb-proxy/cobweb/internal/lookup"
)

// idle measures the nodes of a cluster that nobody asks for anything.
func (r *rig) idle() error {
	const nodes, settle, watch = 16, 3 * time.Second, 10 * time.Second
	s, err := r.start(scenario{}, func(r *rig, s *server, _ scenario) (err error) {
		for err == nil && len(s.processes) < nodes {
			err = r.addNode(s)
		}
		return err
	})
	if err != nil {
		return err
	}
	defer s.stop()
	pids, before := s.pids(), map[int]time.Duration{}
	r.sleep(settle)
	for _, pid := range pids {
		before[pid] = cpuTime(pid)
	}
	if !r.sleep(watch) {
		return r.ctx.Err()
	}
	memory := sorted(pids, func(pid int) float64 { return residentMiB("VmRSS", pid) })
	cpu := sorted(pids, func(pid int) float64 { return 100 * (cpuTime(pid) - before[pid]).Seconds() / watch.Seconds() })
	if memory[0] == 0 {
		return fmt.Errorf("one of the %d nodes has ended", nodes)
	}
	printHead(os.Stdout, 1, fmt.Sprintf("Idle node in a cluster of %d", nodes), "Resident MiB", "% of a core")
	printRow(os.Stdout, "Median", figure(memory[nodes/2]), figure(cpu[nodes/2]))
	printRow(os.Stdout, "Highest", figure(slices.Max(memory)), figure(slices.Max(cpu)))
	return nil
}

// scan asks one node for many URLs, once each, in turn over many open connections.
// The hot set is asked for only before and after.
func (r *rig) scan() error {
	const hotObjects, steps = 10_000, 10
	s, err := r.start(scenario{}, (*rig).startCobweb)
	if err != nil {
		return err
	}
	defer s.stop()
	clients, err := r.gather(target{addr: s.forward, forward: true}, r.ScanConns, 2*kib)
	if err != nil {
		return fmt.Errorf("%w (is `ulimit -n` above %d?)", err, r.ScanConns)
	}
	defer clients.close()
	hot, cold := r.freshSeries(scenario{size: kib}), r.freshSeries(scenario{size: 100})
	for range 3 {
		if err := r.fetch(clients, hot, 0, hotObjects, nil); err != nil {
			return err
		}
	}
	printHead(os.Stdout, 0, "URLs scanned over "+humanize.Comma(int64(r.ScanConns))+" connections", "Requests/s", "Resident MiB", "Goroutines")
	for step := range steps {
		first, end, began := r.ScanURLs*step/steps, r.ScanURLs*(step+1)/steps, time.Now()
		if err := r.fetch(clients, cold, first, end, nil); err != nil {
			return err
		}
		rate := float64(end-first) / time.Since(began).Seconds()
		metrics, err := r.askAdmin(s, "/metrics")
		goroutines := regexp.MustCompile(`\ngo_goroutines (\S+)`).FindSubmatch(metrics)
		if goroutines == nil {
			return cmp.Or(err, errors.New("the metrics lack go_goroutines"))
		}
		printRow(os.Stdout, humanize.Comma(int64(end)), figure(rate), figure(residentMiB("VmRSS", s.pids()...)), string(goroutines[1]))
	}
	var kept atomic.Int64
	if err := r.fetch(clients, hot, 0, hotObjects, func(h http.Header) {
		if lookup.ParseOutcome(h).Source == lookup.Local {
			kept.Add(1)
		}
	}); err != nil {
		return err
	}
	fmt.Printf("\nAfterwards %s of the %s hot objects were hits.\n", humanize.Comma(kept.Load()), humanize.Comma(hotObjects))
	return nil
}
