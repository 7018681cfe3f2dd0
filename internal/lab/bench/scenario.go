//go:build linux

package main

import (
	"fmt"
	"strconv"
	"strings"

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
	overTLS           // to a mirror's own certificate
	overHTTP2         // the same, in HTTP/2
)

// shares are the fractions of a scenario's requests that are more than a plain GET for
// one of its objects.
type shares struct{ revalidated, ranged, closing, missed, passed float64 }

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
	// repo asks for the objects as Go modules, which Cobweb serves under --repo.
	repo bool
	shares
	// onDisk says that the objects exceed the memory, so all subjects need a disk.
	onDisk       bool
	memory, disk int64
}

func scenarios() []scenario {
	return []scenario{
		{name: "hit-1k", size: kib, objects: 1},
		{name: "hit-100k", size: 100 * kib, objects: 1},
		{name: "hit-10m", size: 10 * mib, objects: 1},
		{name: "hit-20m", size: slicedBody, objects: 1},
		{name: "304", size: 100 * kib, objects: 1, shares: shares{revalidated: 1}},
		{name: "range-10m", size: 10 * mib, objects: 1, shares: shares{ranged: 1}},
		{name: "range-20m", size: slicedBody, objects: 1, shares: shares{ranged: 1}},
		{name: "repo-1k", size: kib, objects: 1, repo: true},
		{name: "connect-1k", size: kib, objects: 1, shares: shares{closing: 1}},
		{name: "handshake-1k", route: overTLS, size: kib, objects: 1, shares: shares{closing: 1}},
		{name: "http2-1k", route: overHTTP2, size: kib, objects: 1},
		{name: "disk-1k", size: kib, objects: 10_000, onDisk: true, memory: 2 * mib},
		{name: "disk-100k", size: 100 * kib, objects: 1000, onDisk: true, memory: 2 * mib},
		{name: "disk-10m", size: 10 * mib, objects: 10, onDisk: true, memory: 2 * mib},
		{name: "zipf", objects: 100_000, zipf: true, onDisk: true},
		{name: "miss-1k", size: kib},
		{name: "miss-100k", size: 100 * kib, disk: 512 * mib},
		{name: "pass-1k", size: kib, objects: 1, uncacheable: true},
		{name: "mix", objects: 10_000, zipf: true, shares: shares{revalidated: 0.15, ranged: 0.1, closing: 0.05, missed: 0.05, passed: 0.05}},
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

func (sc scenario) secure() bool { return sc.route == overTLS || sc.route == overHTTP2 }

// part is the size of a range. It fits the smallest of the mixed sizes.
func (sc scenario) part() int64 {
	if sc.size == 0 {
		return kib / 2
	}
	return 4 * kib
}

// leastBody is the fewest bytes of body that a reply has on average.
func (sc scenario) leastBody() int64 {
	switch {
	case sc.revalidated == 1:
		return 0
	case sc.ranged == 1:
		return sc.part()
	}
	return max(sc.size, kib)
}

// connections is fewer for the largest bodies, so that each gets several in a run.
func (sc scenario) connections() int {
	if sc.leastBody() >= mib {
		return connections / 4
	}
	return connections
}

// series is a run of objects at the origin: a path with a # for their numbers.
type series string

func (sc scenario) series(label string) series {
	if sc.repo {
		return series(fmt.Sprintf("/%s/%d/%s/@v/v1.0.#.zip", repoPath, sc.size, label))
	}
	kind := cacheablePath
	if sc.uncacheable {
		kind = uncacheablePath
	}
	return series(fmt.Sprintf("/%s/%d/%s/#", kind, sc.size, label))
}

func (s series) path(n int) string { return strings.Replace(string(s), "#", strconv.Itoa(n), 1) }
