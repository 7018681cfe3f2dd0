//go:build linux

package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
)

// bulkBuffer is the read buffer of a client whose speed matters.
const bulkBuffer = 256 * kib

// sample is one timed run.
type sample struct {
	requests     float64
	elapsed, cpu time.Duration
	p50, p99     time.Duration
}

func (s sample) rate() float64 { return s.requests / s.elapsed.Seconds() }

// job is the load of one run.
type job struct {
	scenario
	target      target
	series      series
	connections int
	seed        int
	// numbers, if set, are the objects, and the load takes them in turn. No two
	// requests then share a fetch from a peer.
	numbers []int
}

// draw picks an object for a spot check.
func (j job) draw() int {
	switch {
	case j.numbers != nil:
		return j.numbers[rand.IntN(len(j.numbers))]
	case j.objects == 0:
		return -1 - rand.IntN(math.MaxInt32) // The load's numbers are positive.
	case j.zipf:
		return int(math.Pow(float64(j.objects), rand.Float64())) - 1
	}
	return rand.IntN(j.objects)
}

// measure runs a job, and checks that the origin saw what the scenario means it to.
func (r *rig) measure(j job, pids []int) (sample, error) {
	load := r.runWrk
	switch j.route {
	case tunnelled, intercepted:
		load = r.runClients // wrk has no CONNECT.
	case overHTTP2:
		load = r.runH2load
	}
	cpu, fetched := cpuTime(pids...), r.origin.requests.Load()
	s, err := load(j)
	s.cpu, fetched = cpuTime(pids...)-cpu, r.origin.requests.Load()-fetched
	switch {
	case err != nil:
	case s.requests == 0:
		err = fmt.Errorf("no request was answered in %s", r.Duration)
	case j.stored() && float64(fetched) > s.requests*(1.2*(j.missed+j.passed)+0.01):
		err = fmt.Errorf("%d of %.0f requests reached the origin, and more should have been hits", fetched, s.requests)
	case !j.stored() && float64(fetched) < math.Floor(s.requests), float64(fetched) < s.requests*0.8*(j.missed+j.passed):
		err = fmt.Errorf("only %d of %.0f requests reached the origin", fetched, s.requests)
	}
	return s, err
}

// runWrk counts statuses, errors and bytes for the whole load. wrk would be the
// bottleneck if it compared bodies, so a client beside it compares a sample.
func (r *rig) runWrk(j job) (s sample, err error) {
	ctx, stop := context.WithCancel(r.ctx)
	defer stop()
	var checker errgroup.Group
	if j.connections > 1 {
		checker.Go(func() error { return r.spotCheck(ctx, j) })
	}
	out, err := runOnce(exec.CommandContext(r.ctx, "wrk", r.wrkArguments(j)...))
	stop()
	if err := cmp.Or(err, checker.Wait()); err != nil {
		return s, err
	}
	var received, failed float64
	_, result, _ := bytes.Cut(out, []byte("\nresult "))
	if _, err := fmt.Sscan(string(result), &s.requests, &received, &s.elapsed, &s.p50, &s.p99, &failed); err != nil {
		return s, fmt.Errorf("wrk printed %q: %w", out, err)
	}
	s.elapsed, s.p50, s.p99 = s.elapsed*time.Microsecond, s.p50*time.Microsecond, s.p99*time.Microsecond
	// A 304 or a range that was answered in full shows in the bytes.
	if mean := received / s.requests; failed > 0 || mean < float64(j.leastBody()) || j.revalidated+j.ranged == 1 && mean > float64(j.leastBody()+kib) {
		return s, fmt.Errorf("wrk had %.0f errors and %.0f bytes in %.0f replies", failed, received, s.requests)
	}
	if j.leastBody() >= mib {
		// The replies still under way at the end are a large part of so few.
		s.requests = received / float64(j.size)
	}
	return s, nil
}

// wrkArguments ends with those that load.lua describes.
func (r *rig) wrkArguments(j job) []string {
	scheme, exponent, base := "http://", 0.0, r.base(j.target)
	if j.secure() {
		scheme = "https://"
	}
	if j.zipf {
		exponent = zipfExponent
	}
	args := []string{
		"-t1", fmt.Sprint("-c", j.connections), fmt.Sprintf("-d%.0f", r.Duration.Seconds()),
		"--timeout", "30", "-s", filepath.Join(r.dir, "load.lua"), scheme + j.target.addr, "--",
	}
	for name, value := range map[string]any{
		"host": r.origin.host(), "target": base + string(j.series), "objects": j.objects, "exponent": exponent, "numbers": j.numbers, "seed": j.seed,
		"revalidated": j.revalidated, "etag": entityTag(r.origin.body(j.series.path(0))), "date": lastModified,
		"ranged": j.ranged, "part": j.part(), "parts": max(j.size, kib) / j.part(), "closing": j.closing,
		"missed": j.missed, "fresh": base + string(r.freshSeries(scenario{})),
		"passed": j.passed, "private": base + string(scenario{size: kib, uncacheable: true}.series("all")),
	} {
		args = append(args, fmt.Sprintf("%s=%v", name, value))
	}
	return args
}

func (r *rig) spotCheck(ctx context.Context, j job) error {
	c, err := r.connect(j.target, 16*kib)
	if err != nil {
		return err
	}
	defer c.conn.Close()
	pause := 20 * time.Millisecond
	if j.leastBody() >= mib {
		pause = 2 * r.Duration // wrk does not count these bytes, so they must stay few.
	}
	for {
		switch path, kind := j.series.path(j.draw()), rand.Float64(); {
		case kind < j.revalidated:
			err = c.revalidate(path)
		case kind < j.revalidated+j.ranged:
			err = c.getPart(path, j.part())
		default:
			_, err = c.get(path)
		}
		if err != nil || !wait.Sleep(ctx, pause) {
			return err
		}
	}
}

// runClients asks for one object over and over, and compares every body.
func (r *rig) runClients(j job) (sample, error) {
	clients, err := r.connectPool(j.target, j.connections, bulkBuffer)
	if err != nil {
		return sample{}, err
	}
	defer clients.close()
	var group errgroup.Group
	waits := make([][]time.Duration, len(clients))
	path, began := j.series.path(0), time.Now()
	body := r.origin.body(path)
	length := fmt.Appendf(nil, "Content-Length: %d\r\n", len(body))
	for i, c := range clients {
		group.Go(func() error {
			_, err := c.get(path)
			_ = c.conn.SetDeadline(began.Add(r.Duration + requestTimeout))
			for sent := time.Duration(0); err == nil; err = c.again(path, body, length) {
				now := time.Since(began)
				if waits[i], sent = append(waits[i], now-sent), now; now >= r.Duration || r.ctx.Err() != nil {
					break
				}
			}
			return err
		})
	}
	err = group.Wait()
	elapsed, all := time.Since(began), slices.Concat(waits...)
	if err != nil || len(all) == 0 {
		return sample{}, err
	}
	slices.Sort(all)
	return sample{requests: float64(len(all)), elapsed: elapsed, p50: all[len(all)/2], p99: all[len(all)*99/100]}, nil
}
