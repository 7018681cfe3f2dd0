// Package report measures an experiment and presents it. The simulator and the
// emulator fill the same Recorder, so their figures mean the same.
package report

import (
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
)

// Source is where a request's answer came from.
type Source uint8

// The client's own node, another node, or the origin.
const (
	Local Source = iota
	Cluster
	Origin
)

// Request is the outcome of one request. Times count from the start of the run.
type Request struct {
	At, Latency time.Duration
	// Node is the node that the client asked. Server is the one that answered,
	// or -1 where PeerRequests accounts for it.
	Object, Node, Server int
	Hops                 int
	Source               Source
	// Failed marks an error or wrong bytes. Stale marks an object that had
	// changed at the origin, though its lifetime had not run out.
	Failed, Stale bool
}

// timeSlots is the most points that a timeline has.
const timeSlots = 100

// crowdGrace is how long a cluster gets to absorb a flash crowd before its
// balance is measured.
const crowdGrace = 5 * time.Second

// Recorder collects one run of one policy. It is told of everything, and keeps
// the warm-up out of all but the timeline. It is safe for concurrent use.
type Recorder struct {
	policy string
	w      *workload.Workload
	slot   time.Duration

	mu       sync.Mutex
	measured tally
	timeline []tally
	latency  histogram
	// near sums the local hits, and far the hits at peers.
	near, far tally
	nodes     []nodeTally
	// changed and decided sum the objects over the solver's rounds.
	changed, decided int
	failed           int
	crowdFetches     int
	zoneBytes        int64
	// replicated is when the crowd's object reached every node, or -1.
	replicated time.Duration
}

type tally struct {
	requests, hops, stale int
	by                    [3]int
	bytesBy               [3]int64
	latency               time.Duration
	fetches               int
	fetchedBytes          int64
}

type nodeTally struct {
	served, servedInCrowd int
	received, sent        meter
	replicated, control   int64
}

// NewRecorder starts the record of a run.
func NewRecorder(policy string, w *workload.Workload, nodes int) *Recorder {
	slot := (w.Duration / timeSlots).Truncate(time.Second) + time.Second
	return &Recorder{
		policy: policy, w: w, slot: slot, replicated: -1,
		timeline: make([]tally, max(1, (w.Duration+slot-1)/slot)), nodes: make([]nodeTally, nodes),
	}
}

func (r *Recorder) slotAt(at time.Duration) *tally {
	return &r.timeline[min(max(0, int(at/r.slot)), len(r.timeline)-1)]
}

// Request records a client's request.
func (r *Recorder) Request(q Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if q.Failed {
		r.failed++
		return
	}
	size := r.w.Objects[q.Object].Size
	r.slotAt(q.At).add(q, size)
	if q.At < r.w.Warmup {
		return
	}
	r.measured.add(q, size)
	r.latency.add(q.Latency)
	if q.Source == Local {
		r.near.add(q, size)
	} else if q.Source == Cluster && q.Hops > 0 {
		r.far.add(q, size)
	}
	r.serve(q.At, q.Node, 1)
	if q.Server >= 0 && q.Server != q.Node {
		r.serve(q.At, q.Server, 1)
	}
}

func (t *tally) add(q Request, size int64) {
	t.requests++
	t.hops += q.Hops
	t.by[q.Source]++
	t.bytesBy[q.Source] += size
	t.latency += q.Latency
	if q.Stale {
		t.stale++
	}
}

// PeerRequests records that a node served n requests of other nodes.
func (r *Recorder) PeerRequests(at time.Duration, node, n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if at >= r.w.Warmup {
		r.serve(at, node, n)
	}
}

func (r *Recorder) serve(at time.Duration, node, n int) {
	r.nodes[node].served += n
	if c := r.w.Crowd; c != nil && at < c.Until && (at >= c.From+crowdGrace || r.replicated >= 0 && at >= r.replicated) {
		r.nodes[node].servedInCrowd += n
	}
}

// OriginFetch records a request that reached the origin, whatever its cause.
func (r *Recorder) OriginFetch(at time.Duration, object int, bytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.slotAt(at).fetches++
	if at >= r.w.Warmup {
		r.measured.fetches++
		r.measured.fetchedBytes += bytes
	}
	if r.w.Crowd != nil && object == r.w.Crowd.Object {
		r.crowdFetches++
	}
}

// BetweenZones records bytes that passed from one zone to another.
func (r *Recorder) BetweenZones(at time.Duration, bytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if at >= r.w.Warmup {
		r.zoneBytes += bytes
	}
}

// Replication records bytes that a node took in because its policy said so.
func (r *Recorder) Replication(at time.Duration, node int, bytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.nodes[node].received.add(at, bytes)
	if at >= r.w.Warmup {
		r.nodes[node].replicated += bytes
	}
}

// ReplicationSent records bytes that a node gave to another's policy. The budget
// holds for each direction.
func (r *Recorder) ReplicationSent(at time.Duration, node int, bytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.nodes[node].sent.add(at, bytes)
}

// Control records bytes of counts, prices and levels that a node sent.
func (r *Recorder) Control(at time.Duration, node int, bytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if at >= r.w.Warmup {
		r.nodes[node].control += bytes
	}
}

// Round records a round of the solver in the measured part: how many objects
// changed level, out of how many.
func (r *Recorder) Round(changed, objects int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.changed += changed
	r.decided += objects
}

// CrowdReplicated records that every node holds the crowd's object. Only the
// first call counts.
func (r *Recorder) CrowdReplicated(at time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.replicated < 0 {
		r.replicated = at
	}
}
