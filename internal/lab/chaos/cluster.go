//go:build linux

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
)

// patience bounds a start, a stop or the healing of the ring.
const patience = time.Minute

type cluster []*node

type node struct {
	name, address string
	binary        string
	dir, log      string
	join          string
	// zone is empty if there is only one, and so are its flags.
	zone      string
	zoneFlags []string
	client    *http.Client

	// era is even while the node is healthy. It rises as a fault begins and ends,
	// so a request can tell whether its node was healthy throughout.
	era atomic.Int64
	// stuck counts the requests that were sent to it while it was failing.
	stuck *semaphore.Weighted

	// The process belongs to whoever is breaking the node.
	process *exec.Cmd
	exited  chan struct{}
}

// startCluster starts one node, then all the others at once, as a script would.
func startCluster(ctx context.Context, o *options) (cluster, error) {
	dir := os.Getenv(sandboxVariable)
	logs := cmp.Or(o.Logs, dir)
	if err := os.MkdirAll(logs, 0o755); err != nil {
		return nil, err
	}
	var c cluster
	for i := range o.Nodes {
		name := fmt.Sprintf("n%d", i+1)
		n := &node{name: name, address: fmt.Sprintf("10.77.0.%d", i+1), binary: o.Binary,
			dir: filepath.Join(dir, name), log: filepath.Join(logs, name+".log"), stuck: semaphore.NewWeighted(maxStuck)}
		if o.Zones > 1 {
			n.zone = zoneName(i * o.Zones / o.Nodes)
			n.zoneFlags = []string{"--zone", n.zone, "--zone-fetch", o.ZoneFetch}
		}
		proxy := http.ProxyURL(&url.URL{Scheme: "http", Host: n.address + ":8888"})
		n.client = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{Proxy: proxy, MaxIdleConnsPerHost: 64}}
		if err := errors.Join(n.plugIn(), os.WriteFile(n.log, nil, 0o644)); err != nil {
			return c, err
		}
		c = append(c, n)
	}
	if err := c[0].start(ctx); err != nil {
		return c, err
	}
	invite, err := c[0].ask("invite")
	if err != nil {
		return c, fmt.Errorf("cobweb invite: %w", err)
	}
	var group errgroup.Group
	for _, n := range c[1:] {
		n.join = strings.TrimSpace(string(invite))
		group.Go(func() error { return n.start(ctx) })
	}
	if err := group.Wait(); err != nil {
		return c, err
	}
	return c, c.awaitWhole(ctx)
}

// start runs the node with default settings, as far as it can, and waits until it is ready.
func (n *node) start(ctx context.Context) error {
	log, err := os.OpenFile(n.log, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := n.command(n.binary, "run", "--data-dir", n.dir, "--name", n.name, "--join="+n.join, "--disk=256MiB", "--memory=32MiB",
		"--listen", n.address+":8888", "--admin-listen", n.address+":8889", "--allow-client", subnet, "--allow-origin", hubAddress+"/32")
	cmd.Args = append(cmd.Args, n.zoneFlags...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	n.process, n.exited = cmd, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	direct := &http.Client{Timeout: time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	return poll(ctx, func() (bool, error) {
		if err := n.crash(); err != nil {
			return true, err
		}
		response, err := direct.Get("http://" + net.JoinHostPort(n.address, "8889") + "/readyz")
		if err == nil {
			response.Body.Close()
			if response.StatusCode == http.StatusOK {
				return true, nil
			}
		}
		return false, fmt.Errorf("%s did not become ready", n.name)
	})
}

// end signals the node and waits for it to exit.
func (n *node) end(signal syscall.Signal) error {
	if err := n.crash(); err != nil {
		return err
	}
	_ = n.process.Process.Signal(signal)
	select {
	case <-n.exited:
		n.client.CloseIdleConnections()
		if signal == syscall.SIGTERM && !n.process.ProcessState.Success() {
			return n.crash()
		}
		return nil
	case <-time.After(patience):
		return fmt.Errorf("%s was still running %v after %v", n.name, patience, signal)
	}
}

// crash describes the end of a process that should be running.
func (n *node) crash() error {
	select {
	case <-n.exited:
		log, _ := os.ReadFile(n.log)
		return fmt.Errorf("%s ended (%v); its log ends:\n%s", n.name, n.process.ProcessState, log[max(0, len(log)-4000):])
	default:
		return nil
	}
}

func (n *node) ask(args ...string) ([]byte, error) {
	return n.command(append(append([]string{n.binary}, args...), "--data-dir", n.dir)...).Output()
}

// awaitWhole waits until every node lists all the others as live.
func (c cluster) awaitWhole(ctx context.Context) error {
	for _, n := range c {
		if err := poll(ctx, func() (bool, error) {
			var status struct{ Peers []json.RawMessage }
			output, err := n.ask("status", "--json")
			if err == nil && json.Unmarshal(output, &status) == nil && len(status.Peers) == len(c)-1 {
				return true, nil
			}
			return n.crash() != nil, errors.Join(fmt.Errorf("%s sees %d of its %d peers", n.name, len(status.Peers), len(c)-1), err)
		}); err != nil {
			return err
		}
	}
	return nil
}

func (c cluster) crashes() (err error) {
	for _, n := range c {
		err = errors.Join(err, n.crash())
	}
	return err
}

func (c cluster) stop() {
	for _, n := range c {
		if n.process != nil {
			_ = n.end(syscall.SIGKILL)
		}
	}
}

// poll returns the last error of a check, once it is done or out of patience.
func poll(ctx context.Context, check func() (done bool, err error)) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		if done, err := check(); done || !wait.Sleep(ctx, 50*time.Millisecond) {
			return err
		}
	}
}
