//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// due is the time within which 99.9% of a long run's requests must finish.
	due = 2 * time.Second
	// maxIncidents bounds the requests described one by one, of each kind.
	maxIncidents = 15
)

type outcome struct {
	node    string
	id      uint64
	size    int
	status  string
	err     error
	start   time.Time
	took    time.Duration
	healthy bool // the node was, from start to end
}

// report counts only requests at healthy nodes, except for Checked and Wrong.
type report struct {
	Seed           uint64             `json:"seed"`
	Nodes          int                `json:"nodes"`
	Zones          int                `json:"zones"`
	Faults         map[string]int     `json:"faults"`
	Checked        int                `json:"checked"`
	Wrong          int                `json:"wrong"`
	Requests       int                `json:"requests"`
	Failed         int                `json:"failed"`
	Superseded     int                `json:"superseded"` // among the failed
	Late           int                `json:"late"`
	Milliseconds   map[string]float64 `json:"milliseconds"`
	OriginRequests int64              `json:"origin_requests"`
	HealSeconds    float64            `json:"heal_seconds"`
	Incidents      []string           `json:"incidents"`

	mu        sync.Mutex
	began     time.Time
	slow      time.Duration
	lastSlow  time.Time
	latencies []time.Duration
	failing   map[string]string // node to its fault, and when that began
	described map[bool]int      // by whether the request failed
}

func newReport(o *options) *report {
	r := &report{Seed: o.Seed, Nodes: o.Nodes, Zones: o.Zones, Faults: map[string]int{}, Milliseconds: map[string]float64{}, Incidents: []string{},
		began: time.Now(), slow: due, failing: map[string]string{}, described: map[bool]int{}}
	if o.Slowest > 0 {
		r.slow = min(due, o.Slowest)
	}
	return r
}

// fault notes the start of a fault, or with no kind its end.
func (r *report) fault(kind, node string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if delete(r.failing, node); kind != "" {
		r.Faults[kind]++
		r.failing[node] = fmt.Sprintf("%s %s since %.1fs", node, kind, time.Since(r.began).Seconds())
	}
}

func (r *report) request(o outcome) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.Checked++
	wrong := errors.Is(o.err, errWrongBytes)
	if wrong {
		r.Wrong++
	}
	if o.healthy {
		r.Requests++
		r.latencies = append(r.latencies, o.took)
		if o.err != nil {
			r.Failed++
		}
		if errors.Is(o.err, errSuperseded) {
			r.Superseded++
		}
		if o.took >= due {
			r.Late++
		}
	}
	// One fault delays many requests at once, and one of them says enough.
	failed := o.err != nil
	slow := o.took >= r.slow && time.Since(r.lastSlow) > time.Second
	if (wrong || o.healthy && (failed || slow)) && r.described[failed] < maxIncidents {
		r.described[failed]++
		r.lastSlow = time.Now()
		r.Incidents = append(r.Incidents, fmt.Sprintf("at %.1fs /%d (%d bytes) took %v, error %v, at %s [%s]; failing: %s",
			o.start.Sub(r.began).Seconds(), o.id, o.size, o.took.Round(time.Millisecond), o.err, o.node, o.status,
			strings.Join(slices.Sorted(maps.Values(r.failing)), ", ")))
	}
}

// finish prints the report, and returns an error if the run missed its targets.
// Times count only when asked for: a short run on a busy machine can't show them.
// Only a long run fails over a superseded body, which is a matter of chance.
func (r *report) finish(w io.Writer, o *options, originRequests int64) error {
	if r.Requests == 0 {
		return errors.New("no request was made at a healthy node; give a longer --duration")
	}
	r.OriginRequests = originRequests
	slices.Sort(r.latencies)
	ms := r.Milliseconds
	for name, q := range map[string]float64{"p50": 0.5, "p99": 0.99, "p99.9": 0.999, "max": 1} {
		ms[name] = r.latencies[int(q*float64(r.Requests-1))].Seconds() * 1000
	}
	var err error
	if o.JSON {
		err = json.NewEncoder(w).Encode(r)
	} else {
		var kinds []string
		for _, kind := range slices.Sorted(maps.Keys(r.Faults)) {
			kinds = append(kinds, fmt.Sprintf("%d %s", r.Faults[kind], kind))
		}
		_, err = fmt.Fprintf(w, `%d nodes, %d failing at a time, for %v, seed %d
faults            %s
all nodes         %d requests, %d with wrong bytes; %d reached the origin
healthy nodes     %d requests, %d failed (%d as their object changed), %.3f%% within %v
their latency     median %.1f ms, 99%% %.0f ms, 99.9%% %.0f ms, slowest %.0f ms
healing           %.1f s after the last fault
%s`, o.Nodes, o.Failing, o.Duration, o.Seed, strings.Join(kinds, ", "), r.Checked, r.Wrong, r.OriginRequests,
			r.Requests, r.Failed, r.Superseded, 100-100*float64(r.Late)/float64(r.Requests), due,
			ms["p50"], ms["p99"], ms["p99.9"], ms["max"], r.HealSeconds, strings.Join(append(r.Incidents, ""), "\n"))
	}
	switch {
	case r.Wrong > 0 || r.Failed > r.Superseded || o.Long && r.Failed > 0:
		return fmt.Errorf("%d requests failed at healthy nodes, and %d had wrong bytes", r.Failed, r.Wrong)
	case o.Long && r.Late*1000 > r.Requests:
		return fmt.Errorf("more than 0.1%% of requests took %v or longer", due)
	case o.Slowest > 0 && r.latencies[r.Requests-1] > o.Slowest:
		return fmt.Errorf("a request took longer than %v", o.Slowest)
	}
	return err
}
