//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
)

// peerCost compares, on one connection, a hit at a peer with a local one, and
// large files from a peer with a bare stream. Both ends share the servers' core.
func (r *rig) peerCost() error {
	s, err := r.start(scenario{route: viaPeer}, (*rig).startCobweb)
	if err != nil {
		return err
	}
	defer s.stop()
	local, far, whole, sliced := r.single(s, kib), r.single(s, kib), r.single(s, 10*mib), r.single(s, slicedBody)
	from := func(source cachestatus.Source) func(cachestatus.Outcome) bool {
		return func(o cachestatus.Outcome) bool { return o.Source == source }
	}
	if err := errors.Join(r.choose(&local.job, from(cachestatus.Local)), r.choose(&far.job, from(cachestatus.Cluster)),
		r.choose(&whole.job, from(cachestatus.Cluster)), r.chooseSliced(sliced)); err != nil {
		return err
	}
	if err := r.flush(); err != nil {
		return err
	}
	var kept []*trial
	for _, binary := range slices.Compact([]string{r.Binary, cmp.Or(r.Against, r.Binary)}) {
		keeping, err := r.start(scenario{}, func(r *rig, s *server, _ scenario) error {
			defer func(own string) { r.Binary = own }(r.Binary)
			r.Binary = binary
			return r.addPair(s)
		})
		if err != nil {
			return err
		}
		defer keeping.stop()
		kept = append(kept, r.single(keeping, 10*mib))
	}
	var bare []float64
	for range r.Rounds {
		for _, t := range []*trial{local, far, whole, sliced} {
			result, err := r.measure(t.job, nil)
			if err != nil {
				return err
			}
			t.samples = append(t.samples, result)
		}
		for _, t := range kept {
			first, err := r.firstRequests(t)
			if err != nil {
				return err
			}
			t.samples = append(t.samples, first)
		}
		speed, err := r.measureBareStream()
		if err != nil {
			return err
		}
		bare = append(bare, speed)
	}
	p50 := func(t *trial) float64 {
		return median(t.samples, func(s sample) float64 { return s.p50.Seconds() * 1e3 })
	}
	printHead(0, "Local 1 KiB hit, ms", "From a peer, ms", "Added, ms")
	printRow(figure(p50(local)), figure(p50(far)), figure(p50(far)-p50(local)))

	stream := median(bare, func(b float64) float64 { return b })
	flow := func(t *trial) float64 { return median(t.samples, sample.rate) * float64(t.job.size) }
	row := func(name string, speed float64) {
		printRow(name, figure(speed/1e6), fmt.Sprintf("%.0f%%", 100*speed/stream))
	}
	printHead(1, "Flow", "MB/s", "Of the bare stream")
	row("A bare libp2p stream", stream)
	row("10 MiB from a peer", flow(whole))
	row("20 MiB in slices from a peer", flow(sliced))
	row("10 MiB from a peer's disk, stored as it passes", flow(kept[0]))
	for _, other := range kept[1:] {
		row("The same with the other binary", flow(other))
	}
	if r.Profile == "" {
		return nil
	}
	return errors.Join(r.profile(whole), r.profile(sliced))
}

// single is one connection that asks for one new object.
func (r *rig) single(s *server, size int64) *trial {
	j := job{scenario: scenario{name: fmt.Sprint("peer-cost-", size), size: size, objects: 1}, target: target{addr: s.forward, forward: true}, connections: 1}
	j.series = r.freshSeries(j.scenario)
	return &trial{subject: subjects()[0], server: s, job: j}
}

// chooseSliced finds a file whose slices all have the far node for their home.
func (r *rig) chooseSliced(t *trial) error {
	const tries = 400
	c, err := r.connect(t.job.target, bulkBuffer)
	if err != nil {
		return err
	}
	defer c.conn.Close()
	var received float64
	for n := range tries {
		before := received
		if _, err = c.get(t.job.series.path(n)); err != nil {
			return err
		}
		if received, err = r.metric(t.server, `cobweb_peer_received_bytes_total{service="`+wire.Lookup+`"}`); err != nil {
			return err
		}
		if n > 0 && received-before >= slicedBody {
			t.job.numbers = []int{n}
			return nil
		}
	}
	return fmt.Errorf("none of %d files has all its slices at the peer", tries)
}

// firstRequests times files that only the far node has. Under the default policy
// the near one stores them as they pass, so each can be asked for only once.
func (r *rig) firstRequests(t *trial) (s sample, err error) {
	const files = 20
	near, err := r.connect(t.job.target, bulkBuffer)
	if err != nil {
		return s, err
	}
	defer near.conn.Close()
	far, err := r.connect(target{addr: t.server.far, forward: true}, bulkBuffer)
	if err != nil {
		return s, err
	}
	defer far.conn.Close()
	var paths []string
	for n, series := 0, r.freshSeries(t.job.scenario); len(paths) < files && n < 8*files; n++ {
		header, err := far.get(series.path(n))
		if err != nil {
			return s, err
		}
		if cachestatus.Parse(header).Hops == 0 {
			paths = append(paths, series.path(n))
		}
	}
	if err := errors.Join(r.flush(), r.wakePages(2*files*t.job.size)); err != nil {
		return s, err
	}
	for _, path := range paths {
		began := time.Now()
		header, err := near.get(path)
		if err != nil {
			return s, err
		}
		switch o := cachestatus.Parse(header); {
		case o.Source == cachestatus.Local: // Its second copy has come already.
		case o.Source == cachestatus.Cluster && o.Stored:
			s.requests, s.elapsed = s.requests+1, s.elapsed+time.Since(began)
		default:
			return s, fmt.Errorf("%s should have come from the peer and been stored, but had %q", path, header["Cache-Status"])
		}
	}
	if s.requests == 0 {
		return s, errors.New("every file had been copied before it was asked for")
	}
	return s, r.flush()
}
