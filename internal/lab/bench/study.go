//go:build linux

package main

import (
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
)

// study is a measurement of Cobweb alone, with a table of its own.
type study struct {
	name string
	run  func(*rig) error
}

func studies() []study {
	return []study{{"peer-cost", (*rig).peerCost}, {"idle", (*rig).idle}, {scanName, (*rig).scan}}
}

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
	wait.Sleep(r.ctx, settle)
	for _, pid := range pids {
		before[pid] = cpuTime(pid)
	}
	if !wait.Sleep(r.ctx, watch) {
		return r.ctx.Err()
	}
	memory := sorted(pids, func(pid int) float64 { return residentMiB("VmRSS", pid) })
	cpu := sorted(pids, func(pid int) float64 { return 100 * (cpuTime(pid) - before[pid]).Seconds() / watch.Seconds() })
	if memory[0] == 0 {
		return fmt.Errorf("one of the %d nodes has ended", nodes)
	}
	printHead(1, fmt.Sprintf("Idle node in a cluster of %d", nodes), "Resident MiB", "% of a core")
	printRow("Median", figure(memory[nodes/2]), figure(cpu[nodes/2]))
	printRow("Highest", figure(slices.Max(memory)), figure(slices.Max(cpu)))
	return nil
}

const hotObjects = 10_000

// scan asks one node for many URLs, once each, in turn over many open connections,
// and then kills it. The hot set is asked for only before and after.
func (r *rig) scan() error {
	const steps = 10
	s, err := r.start(scenario{}, (*rig).startCobweb)
	if err != nil {
		return err
	}
	defer s.stop()
	proxy := target{addr: s.forward, forward: true}
	clients, err := r.connectPool(proxy, r.ScanConns, 2*kib)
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
	printHead(0, "URLs scanned over "+humanize.Comma(int64(r.ScanConns))+" connections", "Requests/s", "CPU µs/request", "Resident MiB", "Goroutines")
	pids := s.pids()
	for step := range steps {
		first, end, began, cpu := r.ScanURLs*step/steps, r.ScanURLs*(step+1)/steps, time.Now(), cpuTime(pids...)
		load := func() error { return r.fetch(clients, cold, first, end, nil) }
		if r.Profile != "" && step == steps-1 {
			err = r.profileDuring(s, scanName, load)
		} else {
			err = load()
		}
		if err != nil {
			return err
		}
		requests := float64(end - first)
		rate, cost := requests/time.Since(began).Seconds(), (cpuTime(pids...)-cpu).Seconds()*1e6/requests
		goroutines, err := r.metric(s, "go_goroutines")
		if err != nil {
			return err
		}
		printRow(humanize.Comma(int64(end)), figure(rate), figure(cost), figure(residentMiB("VmRSS", pids...)), humanize.Comma(int64(goroutines)))
	}
	fmt.Printf("\nThe peak was %s MiB. ", figure(residentMiB("VmHWM", pids...)))
	if err := r.countHits(clients, hot); err != nil {
		return err
	}
	return r.scanAftermath(s, proxy, hot)
}

func (r *rig) scanAftermath(s *server, proxy target, hot series) error {
	took, err := r.crashNode(s)
	if err != nil {
		return err
	}
	stored, err := r.metric(s, "cobweb_store_objects")
	if err != nil {
		return err
	}
	fmt.Printf("After kill -9 the node was ready in %.2f s, with %s objects. ", took.Seconds(), humanize.Comma(int64(stored)))
	clients, err := r.connectPool(proxy, connections, 2*kib)
	if err != nil {
		return err
	}
	defer clients.close()
	return r.countHits(clients, hot)
}

func (r *rig) countHits(clients pool, hot series) error {
	var kept atomic.Int64
	err := r.fetch(clients, hot, 0, hotObjects, func(h http.Header) {
		if cachestatus.Parse(h).Source == cachestatus.Local {
			kept.Add(1)
		}
	})
	if err == nil {
		fmt.Printf("Of the %s hot objects, %s were then hits.\n", humanize.Comma(hotObjects), humanize.Comma(kept.Load()))
	}
	return err
}
