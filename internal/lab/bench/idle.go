//go:build linux

package main

import (
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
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
	printHead(os.Stdout, 1, fmt.Sprintf("Idle node in a cluster of %d", nodes), "Resident MiB", "% of a core")
	printRow(os.Stdout, "Median", figure(memory[nodes/2]), figure(cpu[nodes/2]))
	printRow(os.Stdout, "Highest", figure(slices.Max(memory)), figure(slices.Max(cpu)))
	return nil
}
