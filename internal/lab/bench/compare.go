//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
)

// trial is a subject in one scenario.
type trial struct {
	subject
	server  *server
	job     job
	samples []sample
	peakMiB float64
	err     error
}

// compare runs one scenario with a new server for each product.
func (r *rig) compare(sc scenario, table *comparison) error {
	var trials []*trial
	for _, su := range subjects() {
		if !slices.Contains(r.Subjects, su.name) || sc.route != plain && !slices.Contains(su.routes, sc.route) {
			continue
		}
		t := &trial{subject: su, job: job{scenario: sc, connections: sc.connections()}}
		if n := len(trials); n > 0 && trials[n-1].product == su.product && trials[n-1].err == nil {
			t.server, t.job.series = trials[n-1].server, trials[n-1].job.series
		} else if t.server, t.err = r.start(sc, su.start); t.err == nil {
			defer t.server.stop()
		}
		if trials = append(trials, t); t.err == nil {
			t.err = r.prime(t)
		}
	}
	if sc.zipf {
		if err := r.flush(); err != nil {
			return err
		}
	}
	for round := range r.Rounds {
		for turn := range trials {
			if t := trials[(round+turn)%len(trials)]; t.err == nil {
				var s sample
				s, t.err = r.runRound(t, round)
				t.samples = append(t.samples, s)
			}
		}
	}
	var failures []error
	for _, t := range trials {
		if t.err == nil {
			t.peakMiB = residentMiB("VmHWM", t.server.pids()...)
			if r.Profile != "" && t.product == cobweb {
				t.err = r.profile(t)
			}
		}
		if t.err != nil {
			failures = append(failures, fmt.Errorf("%s, %s: %w", sc.name, t.name, t.err))
		}
	}
	if r.ctx.Err() == nil {
		table.add(sc, trials)
	}
	return errors.Join(failures...)
}

func (r *rig) runRound(t *trial, round int) (sample, error) {
	j := t.job
	// Subjects that share a server must not replay each other's requests.
	j.seed = 2 * (round + settleRounds + 1)
	if t.forward {
		j.seed++
	}
	if j.objects == 0 {
		j.series = r.freshSeries(j.scenario)
	}
	return r.measure(j, t.server.pids())
}

// prime aims the job, and unless that has been done for the server, fetches and
// checks every object.
func (r *rig) prime(t *trial) (err error) {
	j := &t.job
	j.target = target{addr: t.server.mirror, forward: t.forward, route: j.route}
	if t.forward {
		j.target.addr = t.server.forward
	}
	if j.series != "" {
		return nil
	}
	j.series = j.scenario.series("all")
	if j.route == viaPeer {
		// A child Squid keeps nothing, but a node is the home of half the objects.
		return r.choose(j, func(o cachestatus.Outcome) bool { return t.product != cobweb || o.Source == cachestatus.Cluster })
	}
	clients, err := r.connectPool(j.target, j.connections, bulkBuffer)
	if err != nil {
		return err
	}
	defer clients.close()
	if err := r.fetch(clients, j.series, 0, cmp.Or(j.objects, j.connections), nil); err != nil {
		return err
	}
	// The fetch has left the least popular objects in memory. These runs undo that.
	for round := -settleRounds; j.zipf && j.onDisk && round < 0 && err == nil; round++ {
		_, err = r.runRound(t, round)
	}
	return err
}

// choose fetches objects twice, and gives the job those with a wanted second outcome.
func (r *rig) choose(j *job, wanted func(cachestatus.Outcome) bool) error {
	c, err := r.connect(j.target, bulkBuffer)
	if err != nil {
		return err
	}
	defer c.conn.Close()
	for n := 0; len(j.numbers) < j.objects; n++ {
		if n > 64+8*j.objects {
			return errors.New("too few objects are served from where the scenario wants them")
		}
		var header http.Header
		for range 2 {
			if header, err = c.get(j.series.path(n)); err != nil {
				return err
			}
		}
		if wanted(cachestatus.Parse(header)) {
			j.numbers = append(j.numbers, n)
		}
	}
	return nil
}

// flush writes out what priming has left in the page cache, which the kernel would
// otherwise do during somebody's run.
func (r *rig) flush() error {
	dir, err := os.Open(r.dir)
	if err != nil {
		return err
	}
	defer dir.Close()
	return unix.Syncfs(int(dir.Fd()))
}

// profile saves the profiles of one more run.
func (r *rig) profile(t *trial) error {
	return r.profileDuring(t.server, t.job.name+"-"+t.name, func() error {
		_, err := r.runRound(t, r.Rounds)
		return err
	})
}
