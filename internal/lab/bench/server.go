//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
)

// server is one product, started for one scenario on the servers' core.
type server struct {
	// forward and mirror are where clients connect. admin is Cobweb's.
	forward, mirror, admin string
	// far is where the second server of a pair takes clients.
	far       string
	dir       string
	processes []*exec.Cmd
}

func (r *rig) onServerCore(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(r.ctx, "taskset", append([]string{"-c", strconv.Itoa(r.ServerCPU)}, args...)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	return cmd
}

// launch starts a process and waits until it takes connections at addr.
func (r *rig) launch(s *server, addr string, args ...string) error {
	log, err := os.Create(filepath.Join(s.dir, fmt.Sprint("output", len(s.processes))))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := r.onServerCore(args...)
	cmd.Stdout, cmd.Stderr, cmd.Dir = log, log, s.dir
	if err := cmd.Start(); err != nil {
		return err
	}
	s.processes = append(s.processes, cmd)
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline) && wait.Sleep(r.ctx, 20*time.Millisecond); {
		if conn, err := net.Dial("tcp", addr); err == nil {
			return conn.Close()
		}
		if _, alive := parentOf(cmd.Process.Pid); !alive {
			break
		}
	}
	output, _ := os.ReadFile(log.Name())
	return fmt.Errorf("%s did not start: %s", args[0], bytes.TrimSpace(output[max(0, len(output)-600):]))
}

func (s *server) stop() {
	for _, pid := range s.pids() {
		_ = syscall.Kill(pid, syscall.SIGKILL)
	}
	for _, cmd := range s.processes {
		_ = cmd.Wait()
	}
	os.RemoveAll(s.dir)
}

// freeAddr returns an address that nothing listens on. Its port is below those
// that the kernel gives to outgoing connections, so none can take it meanwhile.
func (r *rig) freeAddr() string {
	const first, count = 20000, 12000
	var addr string
	for range count {
		r.fresh++
		addr = fmt.Sprint("127.0.0.1:", first+(os.Getpid()*499+r.fresh)%count)
		if l, err := net.Listen("tcp", addr); err == nil {
			l.Close()
			break
		}
	}
	return addr
}

func parentOf(pid int) (parent int, alive bool) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return 0, false
	}
	var state string
	_, err = fmt.Sscan(string(stat[bytes.LastIndexByte(stat, ')')+1:]), &state, &parent)
	return parent, err == nil && state != "Z"
}

// pids lists the server's processes and all their descendants.
func (s *server) pids() (pids []int) {
	children := map[int][]int{}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			parent, _ := parentOf(pid)
			children[parent] = append(children[parent], pid)
		}
	}
	for _, cmd := range s.processes {
		pids = append(pids, cmd.Process.Pid)
	}
	for i := 0; i < len(pids); i++ {
		pids = append(pids, children[pids[i]]...)
	}
	return pids
}

// cpuTime is the user and system time of some processes so far.
func cpuTime(pids ...int) (total time.Duration) {
	for _, pid := range pids {
		var t unix.Timespec
		if unix.ClockGettime(int32(^pid<<3|2), &t) == nil { // As clock_getcpuclockid(3).
			total += time.Duration(t.Nano())
		}
	}
	return total
}

// residentMiB adds up VmRSS, or its peak VmHWM. Neither counts the page cache
// behind read and sendfile.
func residentMiB(field string, pids ...int) (total float64) {
	pattern := regexp.MustCompile(field + `:\s*(\d+) kB`)
	for _, pid := range pids {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		if match := pattern.FindSubmatch(status); match != nil {
			kB, _ := strconv.ParseFloat(string(match[1]), 64)
			total += kB / 1024
		}
	}
	return total
}

// runOnce runs a command to its end and returns what it printed.
func runOnce(cmd *exec.Cmd) ([]byte, error) {
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%s: %w: %s", cmd, err, bytes.TrimSpace(exit.Stderr))
	}
	return bytes.TrimSpace(out), err
}
