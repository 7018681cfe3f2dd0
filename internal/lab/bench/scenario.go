//go:build linux

package main

import (
	"fmt"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
)

const (
	kib = units.KiB
	mib = units.MiB

	connections  = 32
	zipfExponent = 0.9
	settleRounds = 3
	scanName     = "scan"
)

// route is how a request reaches the subject.
type route int

const (
	plain       route = iota
	viaPeer           // the subject is two servers, and the far one has the object
	tunnelled         // plain HTTP inside CONNECT
	intercepted       // TLS inside CONNECT, ended by the subject
)

// scenario is a workload, and the budgets that every subject gets for it.
type scenario struct {
	name  string
	route route
	// size is that of every body, or zero for the origin's mix of sizes.
	size int64
	// objects is how many there are to choose from. Zero makes every URL a new one.
	objects     int
	zipf        bool
	uncacheable bool
	// onDisk says that the objects exceed the memory, so all subjects need a disk.
	onDisk       bool
	memory, disk int64
}

func scenarios() []scenario {
	return []scenario{
		{name: "hit-1k", size: kib, objects: 1},
		{name: "hit-100k", size: 100 * kib, objects: 1},
		{name: "hit-10m", size: 10 * mib, objects: 1},
		{name: "disk-1k", size: kib, objects: 10_000, onDisk: true, memory: 2 * mib},
		{name: "disk-100k", size: 100 * kib, objects: 1000, onDisk: true, memory: 2 * mib},
		{name: "disk-10m", size: 10 * mib, objects: 10, onDisk: true, memory: 2 * mib},
		{name: "zipf", objects: 100_000, zipf: true, onDisk: true},
		{name: "miss-1k", size: kib},
		{name: "miss-100k", size: 100 * kib, disk: 512 * mib},
		{name: "pass-1k", size: kib, objects: 1, uncacheable: true},
		{name: "peer-1k", route: viaPeer, size: kib, objects: 200},
		{name: "peer-100k", route: viaPeer, size: 100 * kib, objects: 200},
		{name: "tunnel-1k", route: tunnelled, size: kib, objects: 1},
		{name: "tunnel-10m", route: tunnelled, size: 10 * mib, objects: 1},
		{name: "https-1k", route: intercepted, size: kib, objects: 1},
		{name: "https-100k", route: intercepted, size: 100 * kib, objects: 1},
	}
}

func scenarioNames() (names []string) {
	for _, sc := range scenarios() {
		names = append(names, sc.name)
	}
	for _, st := range studies() {
		names = append(names, st.name)
	}
	return names
}

// stored reports whether the objects are fetched beforehand, to be hits.
func (sc scenario) stored() bool { return sc.objects > 0 && !sc.uncacheable && sc.route != tunnelled }

// connections is fewer for the largest bodies, so that each gets several in a run.
func (sc scenario) connections() int {
	if sc.size >= mib {
		return connections / 4
	}
	return connections
}

// series is a run of objects at the origin: their paths are a prefix and a number.
type series string

func (sc scenario) series(label string) series {
	kind := cacheablePath
	if sc.uncacheable {
		kind = uncacheablePath
	}
	return series(fmt.Sprintf("/%s/%d/%s/", kind, sc.size, label))
}

func (s series) path(n int) string { return fmt.Sprint(s, n) }
