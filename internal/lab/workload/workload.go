// Package workload describes the traffic of an experiment: a catalogue of
// objects, a timed stream of requests, and what happens to the nodes meanwhile.
// The simulator and the emulator run the same workloads.
package workload

import (
	"iter"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// Workload is never changed once made, so runs may share it.
type Workload struct {
	Name    string
	Objects []Object
	// Requests yields Count requests in time order, the same ones each time.
	Requests iter.Seq[Request]
	Count    int
	// The run lasts Duration. Only what follows Warmup is measured.
	Duration, Warmup time.Duration
	// Events are in time order.
	Events []Event
	// Rates holds each object's true requests a second in the measured part.
	Rates []float64
	// Crowd is nil unless there is a flash crowd.
	Crowd *Crowd
	// Links lists the objects that each one refers to, and is nil without a site
	// graph. Object 0 is the root.
	Links [][]int32
}

// Object is one entry of the catalogue.
type Object struct {
	URL  string
	Size int64
	// Lifetime is the max-age that the origin gives it.
	Lifetime time.Duration
	// It changes once every ChangeEvery, or never if that is zero. At the start
	// of the run its first version is already Phase old.
	ChangeEvery, Phase time.Duration
	// File holds its body. Without one the body is generated.
	File string
}

// Host starts the URL of every object that has no site of its own.
const Host = "http://" + sitegraph.NoHost

// Forever is a Lifetime that outlasts any run.
const Forever = 365 * 24 * time.Hour

// Version counts the object's changes up to a time.
func (o Object) Version(at time.Duration) int {
	if o.ChangeEvery <= 0 {
		return 0
	}
	return int((max(at, 0) + o.Phase) / o.ChangeEvery)
}

// Request is one client asking for one object.
type Request struct {
	At             time.Duration
	Object, Client int32
}

// Node is the client's node in a cluster of n. While that node is down, the
// client uses the next one that is up.
func (r Request) Node(n int) int { return int(r.Client) % n }

// EventKind is what happens to a node.
type EventKind uint8

// A node goes down without warning, and comes up again with its disk.
const (
	NodeDown EventKind = iota
	NodeUp
)

// Event is a change to the cluster.
type Event struct {
	At   time.Duration
	Kind EventKind
	Node int
}

// Crowd is a time in which an object that nobody wanted gets half of all requests.
type Crowd struct {
	Object      int
	From, Until time.Duration
}

// Bytes is the size of the whole catalogue.
func (w *Workload) Bytes() int64 {
	var total int64
	for _, o := range w.Objects {
		total += o.Size
	}
	return total
}

// FromRequests makes a workload of requests in time order. The second half of
// them is measured.
func FromRequests(name string, objects []Object, requests []Request) *Workload {
	w := &Workload{
		Name: name, Objects: objects, Requests: slices.Values(requests), Count: len(requests),
		Rates: make([]float64, len(objects)),
	}
	if len(requests) == 0 {
		return w
	}
	w.Warmup = requests[len(requests)/2].At
	w.Duration = requests[len(requests)-1].At + time.Millisecond
	each := 1 / (w.Duration - w.Warmup).Seconds()
	for _, r := range requests {
		if r.At >= w.Warmup {
			w.Rates[r.Object] += each
		}
	}
	return w
}
