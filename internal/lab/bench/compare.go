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

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
)

// entrant is a subject in one scenario.
type entrant struct {
	subject
	server  *server
	job     job
	samples []sample
	peakMiB float64
	err     error
}

// compare runs one scenario with a new server for each product.
func (r *rig) compare(sc scenario, table *comparison) error {
	var entrants []*entrant
	for _, su := range subjects() {
		if !slices.Contains(r.Subjects, su.name) || sc.route != plain && !su.forward {
			continue
		}
		e := &entrant{subject: su, job: job{scenario: sc, connections: sc.connections()}}
		if n := len(entrants); n > 0 && entrants[n-1].product == su.product && entrants[n-1].err == nil {
			e.server, e.job.series = entrants[n-1].server, entrants[n-1].job.series
		} else if e.server, e.err = r.start(sc, su.start); e.err == nil {
			defer e.server.stop()
		}
		if entrants = append(entrants, e); e.err == nil {
			e.err = r.prime(e)
		}
	}
	if sc.zipf {
		if err := r.flush(); err != nil {
			return err
		}
	}
	for round := range r.Rounds {
		for turn := range entrants {
			if e := entrants[(round+turn)%len(entrants)]; e.err == nil {
				var s sample
				s, e.err = r.runRound(e, round)
				e.samples = append(e.samples, s)
			}
		}
	}
	var failures []error
	for _, e := range entrants {
		if e.err == nil {
			e.peakMiB = residentMiB("VmHWM", e.server.pids()...)
			if r.Profile != "" && e.product == cobweb {
				e.err = r.profile(e)
			}
		}
		if e.err != nil {
			failures = append(failures, fmt.Errorf("%s, %s: %w", sc.name, e.name, e.err))
		}
	}
	if r.ctx.Err() == nil {
		table.add(sc, entrants)
	}
	return errors.Join(failures...)
}

func (r *rig) runRound(e *entrant, round int) (sample, error) {
	j := e.job
	// Subjects that share a server must not replay each other's requests.
	j.seed = 2 * (round + settleRounds + 1)
	if e.forward {
		j.seed++
	}
	if j.objects == 0 {
		j.series = r.freshSeries(j.scenario)
	}
	return r.measure(j, e.server.pids())
}

// prime aims the job, and unless that has been done for the server, fetches and
// checks every object.
func (r *rig) prime(e *entrant) (err error) {
	j := &e.job
	j.target = target{addr: e.server.mirror, forward: e.forward, route: j.route}
	if e.forward {
		j.target.addr = e.server.forward
	}
	if j.series != "" {
		return nil
	}
	j.series = j.scenario.series("all")
	if j.route == viaPeer {
		// A child Squid keeps nothing, but a node is the home of half the objects.
		return r.choose(j, func(o lookup.Outcome) bool { return e.product != cobweb || o.Source == lookup.Cluster })
	}
	clients, err := r.gather(j.target, j.connections, bulkBuffer)
	if err != nil {
		return err
	}
	defer clients.close()
	if err := r.fetch(clients, j.series, 0, cmp.Or(j.objects, j.connections), nil); err != nil {
		return err
	}
	// The fetch has left the least popular objects in memory. These runs undo that.
	for round := -settleRounds; j.zipf && round < 0 && err == nil; round++ {
		_, err = r.runRound(e, round)
	}
	return err
}

// choose fetches objects twice, and gives the job those with a wanted second outcome.
func (r *rig) choose(j *job, wanted func(lookup.Outcome) bool) error {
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
		if wanted(lookup.ParseOutcome(header)) {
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
func (r *rig) profile(e *entrant) error {
	return r.profileDuring(e.server, e.job.name+"-"+e.name, func() error {
		_, err := r.runRound(e, r.Rounds)
		return err
	})
}
