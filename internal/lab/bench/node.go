//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
)

func (r *rig) startCobweb(s *server, sc scenario) error {
	flags := []string{"--memory", fmt.Sprint(sc.memory), "--disk", fmt.Sprint(sc.disk), "--mirror", "http://" + r.origin.host()}
	if sc.repo {
		flags = append(flags, "--repo", "go=http://"+r.origin.host()+"/"+repoPath)
	}
	switch sc.route {
	case overTLS, overHTTP2:
		secure := r.freeAddr()
		err := r.addNode(s, append(flags, "--tls-listen", secure, "--tls-cert", r.certificate)...)
		s.mirror = secure
		return err
	case intercepted:
		flags = append(flags, "--intercept", "localhost", "--ca-file", r.authority, "--origin-ca", r.rootFile)
	case viaPeer:
		// Any other policy would soon turn these requests into local hits.
		return r.addPair(s, append(flags, "--policy", "home")...)
	}
	return r.addNode(s, flags...)
}

func (r *rig) addPair(s *server, flags ...string) error {
	if err := r.addNode(s, flags...); err != nil {
		return err
	}
	s.far = s.forward
	return r.addNode(s, flags...)
}

// addNode starts a node that joins the server's first, and points clients at it.
func (r *rig) addNode(s *server, flags ...string) error {
	s.forward, s.admin = r.freeAddr(), r.freeAddr()
	s.mirror = s.forward
	dataDir := func(n int) string { return filepath.Join(s.dir, fmt.Sprint("node", n)) }
	args := []string{
		r.Binary, "run", "--data-dir", dataDir(len(s.processes)), "--listen", s.forward, "--admin-listen", s.admin,
		"--peer-listen", r.freeAddr(), "--allow-origin", "127.0.0.0/8", "--allow-origin", "::1/128",
	}
	if r.Profile != "" {
		args = append(args, "--pprof")
	}
	if len(s.processes) > 0 {
		invite, err := runOnce(exec.CommandContext(r.ctx, r.Binary, "invite", "--data-dir", dataDir(0)))
		if err != nil {
			return err
		}
		args = append(args, "--join", string(invite))
	}
	if err := r.launch(s, s.forward, append(append(args, flags...), r.Flag...)...); err != nil {
		return err
	}
	return r.awaitReady(s)
}

// crashNode kills a lone node, starts it again, and returns how long it took to be ready.
func (r *rig) crashNode(s *server) (time.Duration, error) {
	old := s.processes[0]
	if err := old.Process.Kill(); err != nil {
		return 0, err
	}
	_ = old.Wait() // It reports the kill.
	s.processes = nil
	began := time.Now()
	if err := r.launch(s, s.forward, old.Args[slices.Index(old.Args, r.Binary):]...); err != nil {
		return 0, err
	}
	err := r.awaitReady(s)
	return time.Since(began), err
}

func (r *rig) awaitReady(s *server) error {
	for tries := 500; ; tries-- {
		if _, err := r.askAdmin(s, "/readyz"); err == nil || tries == 0 || !wait.Sleep(r.ctx, 20*time.Millisecond) {
			return err
		}
	}
}

func (r *rig) askAdmin(s *server, path string) ([]byte, error) {
	request, err := http.NewRequestWithContext(r.ctx, http.MethodGet, "http://"+s.admin+path, nil)
	if err != nil {
		return nil, err
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %s", path, response.Status)
	}
	return io.ReadAll(response.Body)
}

// metric reads one of Cobweb's, named with its labels.
func (r *rig) metric(s *server, name string) (float64, error) {
	metrics, err := r.askAdmin(s, "/metrics")
	match := regexp.MustCompile(`\n` + regexp.QuoteMeta(name) + ` (\S+)`).FindSubmatch(metrics)
	if match == nil {
		return 0, cmp.Or(err, fmt.Errorf("the metrics lack %s", name))
	}
	return strconv.ParseFloat(string(match[1]), 64)
}

// profileDuring saves a CPU and a heap profile of the node that clients talk to.
func (r *rig) profileDuring(s *server, name string, load func() error) error {
	var group errgroup.Group
	group.Go(load)
	save := func(ending, route string) error {
		data, err := r.askAdmin(s, "/debug/pprof/"+route)
		if err := cmp.Or(err, os.MkdirAll(r.Profile, 0o755)); err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(r.Profile, name+ending), data, 0o644)
	}
	return errors.Join(save(".prof", fmt.Sprintf("profile?seconds=%.0f", r.Duration.Seconds())), save(".heap", "heap"), group.Wait())
}
