package report

import (
	"cmp"
	"slices"
	"time"
)

// Final is the state of the cluster when a run ends. Each slice has an entry for
// every object, or is nil.
type Final struct {
	// Copies counts the nodes that hold each object.
	Copies []int
	// Levels holds each object's level, or -1. The baselines have none.
	Levels []int
	// Placed counts the copies that a site policy placed.
	Placed []int
	Extra  []Figure
}

// Finish ends the record.
func (r *Recorder) Finish(final Final) Result {
	r.mu.Lock()
	defer r.mu.Unlock()
	m := r.measured
	bytes := m.bytesBy[Local] + m.bytesBy[Cluster] + m.bytesBy[Origin]
	result := Result{
		Policy: r.policy, Requests: m.requests, Failed: r.failed, Stale: m.stale,
		LocalHits: ratio(m.by[Local], m.requests), ClusterHits: ratio(m.by[Cluster], m.requests), Misses: ratio(m.by[Origin], m.requests),
		LocalByteHits: ratio(m.bytesBy[Local], bytes), ClusterByteHits: ratio(m.bytesBy[Cluster], bytes),
		OriginRequests: m.fetches, OriginBytes: m.fetchedBytes, ZoneBytes: r.zoneBytes, MeanHops: ratio(m.hops, m.requests),
		Latency: r.latencies(), HopMillis: r.hopMillis(), LevelChanges: ratio(r.changed, r.decided),
		Extra: final.Extra, Timeline: r.moments(), Ranks: r.ranks(final),
	}
	nodeSeconds := float64(len(r.nodes)) * (r.w.Duration - r.w.Warmup).Seconds()
	for _, n := range r.nodes {
		result.Served = append(result.Served, n.served)
		result.ReplicationRate += ratio(n.replicated, nodeSeconds)
		result.ControlRate += ratio(n.control, nodeSeconds)
		result.BusiestMinute = max(result.BusiestMinute, n.received.busiestMinute(), n.sent.busiestMinute())
	}
	result.Imbalance = imbalance(result.Served)
	copies, stored, _ := r.sumCopies(final.Copies)
	result.ReplicasPerNode, result.BytesPerNode = ratio(copies, len(r.nodes)), stored/int64(len(r.nodes))
	if r.w.Crowd != nil {
		result.Crowd = r.crowd(final)
	}
	if final.Placed != nil {
		copies, stored, objects := r.sumCopies(final.Placed)
		share := ratio(stored, r.w.Bytes()) / float64(len(r.nodes))
		result.Placement = &PlacementResult{
			Replicated: share, ObjectGain: ratio(result.LocalHits, share), ByteGain: ratio(result.LocalByteHits, share),
			ReplicaFactor: ratio(copies, objects*len(r.nodes)),
		}
	}
	return result
}

func (r *Recorder) sumCopies(counts []int) (copies int, bytes int64, objects int) {
	for i, n := range counts {
		copies += n
		bytes += int64(n) * r.w.Objects[i].Size
		objects += min(n, 1)
	}
	return copies, bytes, objects
}

func imbalance(served []int) float64 {
	total := 0
	for _, n := range served {
		total += n
	}
	return ratio(slices.Max(served)*len(served), total)
}

func (r *Recorder) latencies() Latency {
	h := &r.latency
	l := Latency{Mean: ratio(milliseconds(r.measured.latency), h.count), P50: h.percentile(50), P90: h.percentile(90), P99: h.percentile(99)}
	for p := 1.0; p <= 100; p++ {
		l.Percentiles = append(l.Percentiles, h.percentile(p))
	}
	return l
}

func (r *Recorder) hopMillis() float64 {
	local := ratio(milliseconds(r.near.latency), r.near.requests)
	return max(0, ratio(milliseconds(r.far.latency)-local*float64(r.far.requests), r.far.hops))
}

func (r *Recorder) crowd(final Final) *CrowdResult {
	served := make([]int, len(r.nodes))
	for i, n := range r.nodes {
		served[i] = n.servedInCrowd
	}
	c := &CrowdResult{OriginRequests: r.crowdFetches, Imbalance: imbalance(served)}
	if r.replicated >= 0 {
		c.Everywhere = new((r.replicated - r.w.Crowd.From).Seconds())
	}
	if final.Copies != nil {
		c.CopiesAtEnd = final.Copies[r.w.Crowd.Object]
	}
	return c
}

func (r *Recorder) moments() []Moment {
	moments := make([]Moment, len(r.timeline))
	for i, t := range r.timeline {
		start := time.Duration(i) * r.slot
		moments[i] = Moment{
			Second: start.Seconds(), Requests: t.requests, LocalHits: ratio(t.by[Local], t.requests),
			MeanHops: ratio(t.hops, t.requests), MeanLatency: ratio(milliseconds(t.latency), t.requests),
			OriginRate: ratio(t.fetches, min(r.slot, r.w.Duration-start).Seconds()),
		}
	}
	return moments
}

// ranks averages over groups of objects that widen geometrically, as they are
// drawn on a logarithmic axis.
func (r *Recorder) ranks(final Final) []Rank {
	if final.Copies == nil {
		return nil
	}
	order := make([]int, len(r.w.Rates))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(r.w.Rates[b], r.w.Rates[a]) })
	var ranks []Rank
	for from := 0; from < len(order); {
		to := min(from+1+from/3, len(order))
		var copies, levels, levelled int
		for _, object := range order[from:to] {
			copies += final.Copies[object]
			if final.Levels != nil && final.Levels[object] >= 0 {
				levels += final.Levels[object]
				levelled++
			}
		}
		rank := Rank{From: from + 1, Copies: ratio(copies, to-from)}
		if levelled > 0 {
			rank.Level = new(ratio(levels, levelled))
		}
		ranks, from = append(ranks, rank), to
	}
	return ranks
}
